#include <errno.h>
#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "../core.h"
#include "../support.h"
#include "mail.h"
#include "mailbox.h"

enum {
    READ_BYTES = 16 << 10, /* a few hundred letters, so that frames do not wait long behind them */
    MOST_WAITING_BYTES = 32 << 20,
};

/* The bytes from `start` to `end` are in use. */
typedef struct {
    uint8_t *bytes;
    size_t start, end, room;
} buffer;

struct rb_mailbox {
    int fd; /* -1 once the controller has ended */
    buffer in, out;
};

static size_t padded_size(const rb_letter *letter) {
    return sizeof *letter + (letter->body_bytes + RB_LETTER_ALIGN - 1) / RB_LETTER_ALIGN * RB_LETTER_ALIGN;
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

rb_mailbox *rb_mailbox_new(int fd) {
    rb_mailbox *mailbox = rb_allocate(sizeof *mailbox);
    mailbox->fd = fd;
    return mailbox;
}

void rb_mailbox_free(rb_mailbox *mailbox) {
    free(mailbox->in.bytes);
    free(mailbox->out.bytes);
    free(mailbox);
}

bool rb_mailbox_post(rb_mailbox *mailbox, rb_letter letter, const void *body) {
    if (mailbox->fd < 0)
        return true;
    if (mailbox->out.end - mailbox->out.start > MOST_WAITING_BYTES)
        return false;
    uint8_t *place = make_room(&mailbox->out, padded_size(&letter));
    memcpy(place, &letter, sizeof letter);
    if (body)
        memcpy(place + sizeof letter, body, letter.body_bytes);
    mailbox->out.end += padded_size(&letter);
    return true;
}

void rb_mailbox_send(rb_mailbox *mailbox) {
    buffer *out = &mailbox->out;
    if (mailbox->fd < 0 || out->start == out->end)
        return;
    ssize_t sent =
        send(mailbox->fd, out->bytes + out->start, out->end - out->start, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent > 0)
        out->start += sent;
    if (out->start == out->end)
        out->start = out->end = 0;
}

void rb_mailbox_receive(rb_mailbox *mailbox) {
    if (mailbox->fd < 0)
        return;
    ssize_t got = recv(mailbox->fd, make_room(&mailbox->in, READ_BYTES), READ_BYTES, MSG_DONTWAIT);
    if (got > 0)
        mailbox->in.end += got;
    else if (!got || errno == ECONNRESET)
        mailbox->fd = -1;
}

const rb_letter *rb_mailbox_take(rb_mailbox *mailbox) {
    buffer *in = &mailbox->in;
    if (in->end - in->start < sizeof(rb_letter))
        return NULL;
    const rb_letter *letter = (const void *)(in->bytes + in->start);
    if (in->end - in->start < padded_size(letter))
        return NULL;
    in->start += padded_size(letter);
    return letter;
}

struct pollfd rb_mailbox_awaits(const rb_mailbox *mailbox) {
    bool unsent = mailbox->out.start < mailbox->out.end;
    return (struct pollfd){.fd = mailbox->fd, .events = POLLIN | (unsent ? POLLOUT : 0)};
}
