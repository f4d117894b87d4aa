/* Accepts AP-REQs in this process, as a Kerberos service does. All are made beforehand. */
#include <stdlib.h>

#include "kerberos.h"
#include "round.h"

/* On a machine that accepts them faster than this, the round ends early. */
enum { REQUESTS_PER_SECOND = 30000, WARM_UP_REQUESTS = 100 };

struct service {
    krb5_principal name;
    krb5_keytab keytab;
};

static krb5_creds *cached_ticket(krb5_principal service) {
    krb5_ccache cache;
    krb5_creds wanted = {.server = service}, *ticket;
    kerberos_check(krb5_cc_default(context, &cache), "opening the ticket cache");
    kerberos_check(krb5_cc_get_principal(context, cache, &wanted.client), "naming the client");
    kerberos_check(krb5_get_credentials(context, KRB5_GC_CACHED, cache, &wanted, &ticket),
                   "finding the ticket");
    REQUIRE(ticket->keyblock.enctype == EXPECTED_ENCTYPE, "the session key has another enctype");
    return ticket;
}

static krb5_data make_request(krb5_creds *ticket) {
    krb5_auth_context exchange = NULL;
    krb5_data request;
    kerberos_check(krb5_mk_req_extended(context, &exchange, 0, NULL, ticket, &request),
                   "making a request");
    krb5_auth_con_free(context, exchange);
    return request;
}

static krb5_error_code present(const struct service *service, const krb5_data *request) {
    krb5_auth_context exchange = NULL;
    krb5_error_code verdict =
        krb5_rd_req(context, &exchange, request, service->name, service->keytab, NULL, NULL);
    krb5_auth_con_free(context, exchange);
    return verdict;
}

int main(int argc, char **argv) {
    REQUIRE(argc == 4, "usage: rd_req SECONDS SERVICE KEYTAB");
    double seconds = seconds_argument(argv[1]);
    kerberos_start();
    struct service service = {.name = kerberos_principal(argv[2])};
    kerberos_check(krb5_kt_resolve(context, argv[3], &service.keytab), argv[3]);

    krb5_creds *ticket = cached_ticket(service.name);
    long count = WARM_UP_REQUESTS + 1 + seconds * REQUESTS_PER_SECOND;
    krb5_data *requests = calloc(count, sizeof *requests);
    REQUIRE(requests, "out of memory");
    for (long i = 0; i < count; i++)
        requests[i] = make_request(ticket);

    long used = 0;
    while (used < WARM_UP_REQUESTS)
        kerberos_check(present(&service, &requests[used++]), "accepting a request");

    struct round round = round_begin(seconds);
    for (; used < count && round_continues(&round); round.operations++)
        kerberos_check(present(&service, &requests[used++]), "accepting a request");
    round_end(&round);

    REQUIRE(present(&service, &requests[used - 1]) == KRB5KRB_AP_ERR_REPEAT,
            "a duplicate was not refused as a replay");
}
