/* Just enough HTTP/1.1 to fetch a known file from loopback, one request at a time. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

enum { HTTP_MAX_CLIENTS = 512, HTTP_MAX_HEAD_BYTES = 8192 };

/* What a reply must contain. */
struct file {
    const char *bytes;
    size_t length;
};

/* A socket or a TLS session, read as with read(2). */
struct stream {
    ssize_t (*read)(void *source, void *buffer, size_t capacity);
    void *source;
};

struct reply {
    int status;
    /* The head as a string, and after it whatever of the body came with it. */
    char head[HTTP_MAX_HEAD_BYTES + 1];
    const char *early_body;
    size_t early_body_length;
};

struct file map_file(const char *path);
/* A socket on which a stalled server causes an error, not a hang. */
int connect_to_loopback(int port);
/* A stream's `read` for a pointer to a socket. */
ssize_t read_socket(void *connection, void *buffer, size_t capacity);
void send_text(int connection, const char *text);
/* `headers` is empty or ends with CRLF. The caller frees the result. */
char *http_request(const char *target, const char *headers);
void http_read_head(struct stream stream, struct reply *reply);
/* Reads a whole reply, which must be a 200 whose body is the file. */
void http_expect_file(struct stream stream, struct file file, struct reply *reply);
/* What follows `start`, such as "\r\nName: ", in the head. It must be there. */
const char *http_header(const struct reply *reply, const char *start);
