/* HTTP Negotiate (RFC 4559) with mutual authentication, as `curl --negotiate` asks for. */
#pragma once

#include <gssapi/gssapi.h>

#include "http.h"

struct negotiation {
    char *request;
    gss_ctx_id_t context;
};

/* The default ticket cache must hold a ticket for the service. */
void spnego_start(const char *service_principal);
/* A request for the target, with a token that has never been used. */
struct negotiation spnego_begin(const char *target);
/* Verifies the token by which the server proves itself. */
void spnego_finish(struct negotiation *negotiation, const struct reply *reply);
