/* The libkrb5 context that a generator uses throughout. */
#pragma once

#include <krb5.h>

#define EXPECTED_ENCTYPE ENCTYPE_AES256_CTS_HMAC_SHA384_192

extern krb5_context context;

void kerberos_start(void);
/* Ends the program with the library's explanation unless the code means success. */
void kerberos_check(krb5_error_code code, const char *doing);
krb5_principal kerberos_principal(const char *name);
