/* Sends one request again and again over plain keep-alive connections. Each must fetch the file. */
#include <stdint.h>

#include "http.h"
#include "round.h"

enum { WARM_UP_REQUESTS = 500 };

/* Request number n goes on connection n % clients, and replies are taken in the same order. */
struct load {
    const char *request;
    struct file file;
    int clients;
    int connections[HTTP_MAX_CLIENTS];
    long sent, answered;
};

static void send_next(struct load *load) {
    send_text(load->connections[load->sent++ % load->clients], load->request);
}

static void expect_next(struct load *load) {
    struct stream stream = {read_socket, &load->connections[load->answered++ % load->clients]};
    struct reply reply;
    http_expect_file(stream, load->file, &reply);
}

/* With all the clients at once, so that a proxy opens its upstream connections now. */
static void warm_up(struct load *load) {
    for (int i = 0; i < load->clients; i++)
        send_next(load);
    while (load->answered < load->sent) {
        expect_next(load);
        if (load->sent < WARM_UP_REQUESTS)
            send_next(load);
    }
}

static void measure(struct load *load, double seconds) {
    struct round round = round_begin(seconds);
    for (int i = 0; i < load->clients; i++)
        send_next(load);
    for (; load->answered < load->sent; round.operations++) {
        expect_next(load);
        if (round_continues(&round))
            send_next(load);
    }
    round_end(&round);
}

int main(int argc, char **argv) {
    REQUIRE(argc == 6, "usage: plain SECONDS PORT CLIENTS REQUEST FILE");
    double seconds = seconds_argument(argv[1]);
    int port = count_argument(argv[2], UINT16_MAX);
    struct load load = {
        .clients = count_argument(argv[3], HTTP_MAX_CLIENTS),
        .request = argv[4],
        .file = map_file(argv[5]),
    };
    for (int i = 0; i < load.clients; i++)
        load.connections[i] = connect_to_loopback(port);
    warm_up(&load);
    measure(&load, seconds);
}
