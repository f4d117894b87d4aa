/* Fetches a file over keep-alive connections, each time with a new token made beforehand. */
#include <stdint.h>
#include <stdlib.h>

#include "http.h"
#include "round.h"
#include "spnego.h"

/* With a server that answers faster than this, the round ends early. */
enum { REQUESTS_PER_SECOND = 5000, WARM_UP_REQUESTS = 200 };

/* Request number n goes on connection n % clients, and replies are taken in the same order. */
struct load {
    struct file file;
    int clients;
    int connections[HTTP_MAX_CLIENTS];
    struct negotiation *negotiations;
    long prepared, sent, answered;
};

static void send_next(struct load *load) {
    long number = load->sent++;
    send_text(load->connections[number % load->clients], load->negotiations[number].request);
}

static void expect_next(struct load *load) {
    long number = load->answered++;
    struct stream stream = {read_socket, &load->connections[number % load->clients]};
    struct reply reply;
    http_expect_file(stream, load->file, &reply);
    spnego_finish(&load->negotiations[number], &reply);
}

static void measure(struct load *load, double seconds) {
    struct round round = round_begin(seconds);
    for (int i = 0; i < load->clients; i++)
        send_next(load);
    for (; load->answered < load->sent; round.operations++) {
        expect_next(load);
        if (load->sent < load->prepared && round_continues(&round))
            send_next(load);
    }
    round_end(&round);
}

static void check_that_a_replay_is_refused(struct load *load) {
    struct reply reply;
    send_text(load->connections[0], load->negotiations[load->sent - 1].request);
    http_read_head((struct stream){read_socket, &load->connections[0]}, &reply);
    REQUIRE(reply.status == 401, "a replayed token got %d instead of 401", reply.status);
}

int main(int argc, char **argv) {
    REQUIRE(argc == 7, "usage: negotiate SECONDS PORT CLIENTS SERVICE TARGET FILE");
    double seconds = seconds_argument(argv[1]);
    int port = count_argument(argv[2], UINT16_MAX);
    struct load load = {
        .clients = count_argument(argv[3], HTTP_MAX_CLIENTS),
        .file = map_file(argv[6]),
    };

    long warm_up = WARM_UP_REQUESTS + load.clients;
    load.prepared = warm_up + load.clients + seconds * REQUESTS_PER_SECOND;
    load.negotiations = calloc(load.prepared, sizeof *load.negotiations);
    REQUIRE(load.negotiations, "out of memory");
    spnego_start(argv[4]);
    for (long i = 0; i < load.prepared; i++)
        load.negotiations[i] = spnego_begin(argv[5]);

    for (int i = 0; i < load.clients; i++)
        load.connections[i] = connect_to_loopback(port);
    while (load.answered < warm_up) {
        send_next(&load);
        expect_next(&load);
    }
    measure(&load, seconds);
    check_that_a_replay_is_refused(&load);
}
