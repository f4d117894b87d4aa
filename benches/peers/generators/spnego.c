#include "spnego.h"

#include <gssapi/gssapi_krb5.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "round.h"

enum { MAX_TOKEN_BYTES = 3000, MAX_BASE64_BYTES = MAX_TOKEN_BYTES / 3 * 4 };

/* 1.3.6.1.5.5.2, from RFC 4178. */
static gss_OID_desc spnego = {6, "\x2b\x06\x01\x05\x05\x02"};
static gss_name_t service;
static gss_cred_id_t client;

static void expect_status(OM_uint32 major, OM_uint32 expected, OM_uint32 minor, const char *doing) {
    if (major == expected)
        return;
    OM_uint32 ignored, position = 0;
    gss_buffer_desc reason = {0, ""};
    gss_display_status(&ignored, minor, GSS_C_MECH_CODE, GSS_C_NO_OID, &position, &reason);
    fail("%s: GSS status %#x: %.*s", doing, major, (int)reason.length, (char *)reason.value);
}

static gss_buffer_desc step(gss_ctx_id_t *context, gss_buffer_t received, OM_uint32 expected) {
    OM_uint32 minor;
    gss_buffer_desc token;
    OM_uint32 major =
        gss_init_sec_context(&minor, client, context, service, &spnego, GSS_C_MUTUAL_FLAG, 0,
                             GSS_C_NO_CHANNEL_BINDINGS, received, NULL, &token, NULL, NULL);
    expect_status(major, expected, minor, received ? "verifying the server" : "making a token");
    return token;
}

void spnego_start(const char *service_principal) {
    REQUIRE(getenv("KRB5_CONFIG"), "set KRB5_CONFIG: the system's file names public KDCs");
    OM_uint32 minor;
    gss_buffer_desc name = {strlen(service_principal), (void *)service_principal};
    OM_uint32 major = gss_import_name(&minor, &name, GSS_KRB5_NT_PRINCIPAL_NAME, &service);
    expect_status(major, GSS_S_COMPLETE, minor, service_principal);

    gss_OID_set_desc mechanisms = {1, &spnego};
    major = gss_acquire_cred(&minor, GSS_C_NO_NAME, GSS_C_INDEFINITE, &mechanisms, GSS_C_INITIATE,
                             &client, NULL, NULL);
    expect_status(major, GSS_S_COMPLETE, minor, "opening the ticket cache");
}

struct negotiation spnego_begin(const char *target) {
    gss_ctx_id_t context = GSS_C_NO_CONTEXT;
    gss_buffer_desc token = step(&context, GSS_C_NO_BUFFER, GSS_S_CONTINUE_NEEDED);
    REQUIRE(token.length <= MAX_TOKEN_BYTES, "our token has %zu bytes", token.length);

    unsigned char base64[MAX_BASE64_BYTES + 1];
    char header[HTTP_MAX_HEAD_BYTES];
    EVP_EncodeBlock(base64, token.value, token.length);
    snprintf(header, sizeof header, "Authorization: Negotiate %s\r\n", base64);
    OM_uint32 ignored;
    gss_release_buffer(&ignored, &token);
    return (struct negotiation){http_request(target, header), context};
}

void spnego_finish(struct negotiation *negotiation, const struct reply *reply) {
    const char *base64 = http_header(reply, "\r\nWWW-Authenticate: Negotiate ");
    size_t padded = strcspn(base64, "\r"), unpadded = strcspn(base64, "=\r");
    unsigned char bytes[MAX_TOKEN_BYTES];
    REQUIRE(padded <= MAX_BASE64_BYTES &&
                EVP_DecodeBlock(bytes, (const unsigned char *)base64, padded) > 0,
            "the server's token is malformed:\n%s", reply->head);

    /* EVP_DecodeBlock counts padding as data, so the length is worked out here. */
    gss_buffer_desc token = {unpadded * 3 / 4, bytes};
    gss_buffer_desc unused = step(&negotiation->context, &token, GSS_S_COMPLETE);
    OM_uint32 ignored;
    gss_release_buffer(&ignored, &unused);
    gss_delete_sec_context(&ignored, &negotiation->context, GSS_C_NO_BUFFER);
}
