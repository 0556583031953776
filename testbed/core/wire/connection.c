#include <errno.h>
#include <sys/socket.h>

#include "../support.h"
#include "connection.h"

enum {
    READ_BYTES = 16 << 10, /* a few hundred messages, so that frames do not wait long behind them */
    MOST_WAITING_BYTES = 32 << 20,
};

/* The bytes from `start` to `end` are in use. */
typedef struct {
    uint8_t *bytes;
    size_t start, end, room;
} buffer;

struct rb_connection {
    int fd; /* -1 once the controller has ended */
    buffer in, out;
};

static size_t padded_size(const rb_message *message) {
    return sizeof *message +
           (message->body_bytes + RB_MESSAGE_ALIGN - 1) / RB_MESSAGE_ALIGN * RB_MESSAGE_ALIGN;
}

/* Where `bytes` more can be written. */
static uint8_t *make_room(buffer *held, size_t bytes) {
    if (held->end + bytes > held->room) {
        size_t used = held->end - held->start;
        if (used)
            memmove(held->bytes, held->bytes + held->start, used);
        size_t room = 2 * (used + bytes) > held->room ? 2 * (used + bytes) : held->room;
        *held = (buffer){.bytes = rb_resize(held->bytes, held->room, room), .end = used, .room = room};
    }
    return held->bytes + held->end;
}

rb_connection *rb_connection_new(int fd) {
    rb_connection *connection = rb_allocate(sizeof *connection);
    connection->fd = fd;
    return connection;
}

void rb_connection_free(rb_connection *connection) {
    free(connection->in.bytes);
    free(connection->out.bytes);
    free(connection);
}

bool rb_connection_queue(rb_connection *connection, rb_message message, const void *body) {
    if (connection->fd < 0)
        return true;
    if (connection->out.end - connection->out.start > MOST_WAITING_BYTES)
        return false;
    uint8_t *place = make_room(&connection->out, padded_size(&message));
    memcpy(place, &message, sizeof message);
    if (body)
        memcpy(place + sizeof message, body, message.body_bytes);
    connection->out.end += padded_size(&message);
    return true;
}

void rb_connection_send(rb_connection *connection) {
    buffer *out = &connection->out;
    if (connection->fd < 0 || out->start == out->end)
        return;
    ssize_t sent =
        send(connection->fd, out->bytes + out->start, out->end - out->start, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent > 0)
        out->start += sent;
    if (out->start == out->end)
        out->start = out->end = 0;
}

void rb_connection_receive(rb_connection *connection) {
    if (connection->fd < 0)
        return;
    ssize_t got = recv(connection->fd, make_room(&connection->in, READ_BYTES), READ_BYTES, MSG_DONTWAIT);
    if (got > 0)
        connection->in.end += got;
    else if (!got || errno == ECONNRESET)
        connection->fd = -1;
}

const rb_message *rb_connection_take(rb_connection *connection) {
    buffer *in = &connection->in;
    if (in->end - in->start < sizeof(rb_message))
        return NULL;
    const rb_message *message = (const void *)(in->bytes + in->start);
    if (in->end - in->start < padded_size(message))
        return NULL;
    in->start += padded_size(message);
    return message;
}

struct pollfd rb_connection_awaits(const rb_connection *connection) {
    bool unsent = connection->out.start < connection->out.end;
    return (struct pollfd){.fd = connection->fd, .events = POLLIN | (unsent ? POLLOUT : 0)};
}
