/* Fetches a file over TLS 1.3 with client.pem and client.key, trusting ca.pem. */
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <string.h>
#include <unistd.h>

#include "http.h"
#include "round.h"

enum { WARM_UP_HANDSHAKES = 20 };

struct load {
    SSL_CTX *tls;
    int port;
    const char *request;
    struct file file;
};

static void tls_check(bool succeeded, const char *doing) {
    REQUIRE(succeeded, "%s: %s", doing, ERR_error_string(ERR_get_error(), NULL));
}

/* It offers one version, one group and one cipher, so no other can be what is measured. */
static SSL_CTX *tls_settings(void) {
    SSL_CTX *tls = SSL_CTX_new(TLS_client_method());
    tls_check(tls && SSL_CTX_set_min_proto_version(tls, TLS1_3_VERSION) &&
                  SSL_CTX_set1_groups_list(tls, "X25519") &&
                  SSL_CTX_set_ciphersuites(tls, "TLS_AES_256_GCM_SHA384"),
              "choosing algorithms");
    tls_check(SSL_CTX_use_certificate_chain_file(tls, "client.pem") &&
                  SSL_CTX_use_PrivateKey_file(tls, "client.key", SSL_FILETYPE_PEM) &&
                  SSL_CTX_load_verify_file(tls, "ca.pem"),
              "loading certificates");
    SSL_CTX_set_verify(tls, SSL_VERIFY_PEER, NULL);
    /* Otherwise the CA's certificate is sent too, and the server pays to parse it. */
    SSL_CTX_set_mode(tls, SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_read_ahead(tls, 1);
    return tls;
}

static SSL *open_session(const struct load *load) {
    SSL *session = SSL_new(load->tls);
    tls_check(session && SSL_set_fd(session, connect_to_loopback(load->port)) &&
                  SSL_connect(session) == 1,
              "shaking hands");
    return session;
}

static ssize_t read_session(void *session, void *buffer, size_t capacity) {
    return SSL_read(session, buffer, capacity);
}

static void send_request(const struct load *load, SSL *session) {
    tls_check(SSL_write(session, load->request, strlen(load->request)) > 0, "sending a request");
}

static void expect_reply(const struct load *load, SSL *session) {
    struct reply reply;
    http_expect_file((struct stream){read_session, session}, load->file, &reply);
}

static void fetch_on_new_session(const struct load *load) {
    SSL *session = open_session(load);
    send_request(load, session);
    expect_reply(load, session);
    /* The server closes first, so that TIME_WAIT does not use up our ports. */
    char surplus;
    REQUIRE(SSL_read(session, &surplus, 1) <= 0, "the server sent more than the file");
    close(SSL_get_fd(session));
    SSL_free(session);
}

static void measure_reconnecting(const struct load *load, double seconds) {
    for (int i = 0; i < WARM_UP_HANDSHAKES; i++)
        fetch_on_new_session(load);

    struct round round = round_begin(seconds);
    for (; round_continues(&round); round.operations++)
        fetch_on_new_session(load);
    round_end(&round);
}

static void measure_keeping_alive(const struct load *load, double seconds, int clients) {
    SSL *sessions[HTTP_MAX_CLIENTS];
    for (int i = 0; i < clients; i++) {
        sessions[i] = open_session(load);
        send_request(load, sessions[i]);
        expect_reply(load, sessions[i]);
    }

    struct round round = round_begin(seconds);
    long sent = 0;
    while (sent < clients)
        send_request(load, sessions[sent++]);
    /* Replies are taken in the order of their requests, and each frees its session for another. */
    while (round.operations < sent) {
        expect_reply(load, sessions[round.operations++ % clients]);
        if (round_continues(&round))
            send_request(load, sessions[sent++ % clients]);
    }
    round_end(&round);
}

int main(int argc, char **argv) {
    REQUIRE(argc == 7, "usage: https SECONDS PORT reconnect|keep-alive CLIENTS TARGET FILE");
    double seconds = seconds_argument(argv[1]);
    bool reconnects = strcmp(argv[3], "reconnect") == 0;
    REQUIRE(reconnects || strcmp(argv[3], "keep-alive") == 0, "%s is not a mode", argv[3]);
    int clients = count_argument(argv[4], reconnects ? 1 : HTTP_MAX_CLIENTS);
    struct load load = {
        .tls = tls_settings(),
        .port = count_argument(argv[2], UINT16_MAX),
        .request = http_request(argv[5], reconnects ? "Connection: close\r\n" : ""),
        .file = map_file(argv[6]),
    };
    if (reconnects)
        measure_reconnecting(&load, seconds);
    else
        measure_keeping_alive(&load, seconds, clients);
}
