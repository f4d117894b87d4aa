/* Logs in again and again with the certificate that the Kerberos configuration names. */
#include "kerberos.h"
#include "round.h"

enum { WARM_UP_LOGINS = 5 };

/* The library verifies the KDC's certificate, its signature and the nonce. */
static void log_in(krb5_principal client) {
    krb5_creds granted;
    kerberos_check(
        krb5_get_init_creds_password(context, &granted, client, NULL, NULL, NULL, 0, NULL, NULL),
        "logging in");
    REQUIRE(granted.ticket_flags & TKT_FLG_PRE_AUTH, "the KDC asked for no certificate");
    REQUIRE(granted.keyblock.enctype == EXPECTED_ENCTYPE, "the session key has another enctype");
    krb5_free_cred_contents(context, &granted);
}

int main(int argc, char **argv) {
    REQUIRE(argc == 3, "usage: pkinit SECONDS CLIENT");
    double seconds = seconds_argument(argv[1]);
    kerberos_start();
    krb5_principal client = kerberos_principal(argv[2]);
    for (int i = 0; i < WARM_UP_LOGINS; i++)
        log_in(client);

    struct round round = round_begin(seconds);
    for (; round_continues(&round); round.operations++)
        log_in(client);
    round_end(&round);
}
