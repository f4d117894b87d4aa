#define _GNU_SOURCE
#include "http.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "round.h"

enum { STALL_SECONDS = 20, CHUNK_BYTES = 64 * 1024 };

struct file map_file(const char *path) {
    struct stat facts;
    int descriptor = open(path, O_RDONLY);
    REQUIRE(descriptor >= 0 && fstat(descriptor, &facts) == 0, "%s: %m", path);
    const char *bytes = mmap(NULL, facts.st_size, PROT_READ, MAP_SHARED, descriptor, 0);
    REQUIRE(bytes != MAP_FAILED, "%s: %m", path);
    close(descriptor);
    return (struct file){bytes, facts.st_size};
}

int connect_to_loopback(int port) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct timeval stall = {.tv_sec = STALL_SECONDS};
    int on = 1;
    /* So that writing to a closed connection is reported instead of killing us silently. */
    signal(SIGPIPE, SIG_IGN);
    int connection = socket(AF_INET, SOCK_STREAM, 0);
    REQUIRE(connection >= 0 &&
                setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
                setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &stall, sizeof stall) == 0 &&
                setsockopt(connection, SOL_SOCKET, SO_SNDTIMEO, &stall, sizeof stall) == 0 &&
                connect(connection, (struct sockaddr *)&address, sizeof address) == 0,
            "connecting to port %d: %m", port);
    return connection;
}

ssize_t read_socket(void *connection, void *buffer, size_t capacity) {
    return read(*(int *)connection, buffer, capacity);
}

void send_text(int connection, const char *text) {
    ssize_t length = strlen(text);
    REQUIRE(write(connection, text, length) == length, "sending a request: %m");
}

char *http_request(const char *target, const char *headers) {
    char *request;
    REQUIRE(asprintf(&request, "GET %s HTTP/1.1\r\nHost: localhost\r\n%s\r\n", target, headers) > 0,
            "out of memory");
    return request;
}

static size_t read_some(struct stream stream, char *buffer, size_t capacity) {
    ssize_t length = stream.read(stream.source, buffer, capacity);
    REQUIRE(length > 0, "the server closed the connection, or stalled, before its reply ended");
    return length;
}

void http_read_head(struct stream stream, struct reply *reply) {
    size_t filled = 0;
    char *blank_line = NULL;
    while (!blank_line) {
        REQUIRE(filled < HTTP_MAX_HEAD_BYTES, "the reply's head is too long");
        filled += read_some(stream, reply->head + filled, HTTP_MAX_HEAD_BYTES - filled);
        blank_line = memmem(reply->head, filled, "\r\n\r\n", 4);
    }
    *blank_line = '\0';
    reply->early_body = blank_line + 4;
    reply->early_body_length = reply->head + filled - reply->early_body;
    REQUIRE(sscanf(reply->head, "HTTP/1.1 %3d", &reply->status) == 1, "not HTTP: %s", reply->head);
}

static void expect_part(struct file *remaining, const char *part, size_t length) {
    REQUIRE(length <= remaining->length && memcmp(part, remaining->bytes, length) == 0,
            "the body differs from the file");
    remaining->bytes += length;
    remaining->length -= length;
}

void http_expect_file(struct stream stream, struct file file, struct reply *reply) {
    http_read_head(stream, reply);
    REQUIRE(reply->status == 200, "the server refused:\n%s", reply->head);
    size_t length = strtoull(http_header(reply, "\r\nContent-Length: "), NULL, 10);
    REQUIRE(length == file.length, "the reply has %zu bytes, the file %zu", length, file.length);

    expect_part(&file, reply->early_body, reply->early_body_length);
    while (file.length > 0) {
        char chunk[CHUNK_BYTES];
        expect_part(&file, chunk, read_some(stream, chunk, sizeof chunk));
    }
}

const char *http_header(const struct reply *reply, const char *start) {
    const char *found = strcasestr(reply->head, start);
    REQUIRE(found, "missing header:%s\nin the reply:\n%s", start, reply->head);
    return found + strlen(start);
}
