#include "kerberos.h"

#include <stdlib.h>

#include "round.h"

krb5_context context;

void kerberos_start(void) {
    REQUIRE(getenv("KRB5_CONFIG"), "set KRB5_CONFIG: the system's file names public KDCs");
    kerberos_check(krb5_init_context(&context), "reading the configuration");
}

void kerberos_check(krb5_error_code code, const char *doing) {
    REQUIRE(code == 0, "%s: %s", doing, krb5_get_error_message(context, code));
}

krb5_principal kerberos_principal(const char *name) {
    krb5_principal principal;
    kerberos_check(krb5_parse_name(context, name, &principal), name);
    return principal;
}
