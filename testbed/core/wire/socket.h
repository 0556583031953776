/* The wire's one packet socket, on every interface of its namespace.
 * It receives through a ring, and sends in batches. */
#pragma once
#include "../core.h"

typedef struct {
    uint8_t *bytes;
    int32_t length, ifindex;
    double clock_s; /* CLOCK_REALTIME, when the kernel saw it */
    bool outgoing;
} rb_frame;

typedef struct rb_socket rb_socket;
/* With `outgoing` it also sees the frames that leave. NULL and errno on failure. */
rb_socket *rb_socket_new(bool outgoing);
void rb_socket_free(rb_socket *sock);
int rb_socket_fd(const rb_socket *sock);
bool rb_socket_peek(rb_socket *sock, rb_frame *frame); /* the oldest frame, valid until it is popped */
void rb_socket_pop(rb_socket *sock);
int rb_socket_send(rb_socket *sock, const rb_frame *frames, int count); /* returns how many failed */
uint64_t rb_socket_missed(rb_socket *sock);                             /* frames that found the ring full */
