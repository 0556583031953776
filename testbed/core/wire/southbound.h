/* What the wire and the controller say to each other. Each message is followed by its body, which is
 * padded to a multiple of RB_MESSAGE_ALIGN. */
#pragma once
#include "../core.h"

enum {
    RB_MESSAGE_ALIGN = 8
};

enum rb_message_type {
    /* To native switches, or to the stamper of Open vSwitch's frames. */
    RB_SET_ENTRY, /* the body is an rb_entry, for `node`, `destination` and `state` */
    /* To native switches, as is all the rest. */
    RB_SEND, /* the body is a frame in `state`, to leave `node` by `channel` or, at -1, by its entry */
    /* To the switches and back, once all before it is in force. `real_s` comes back as the time since it. */
    RB_ECHO,
    /* To the controller. `real_s` says when it happened. */
    RB_ARRIVED,  /* the body is a control frame, which has come to `node` by `channel` */
    RB_NOTIFIED, /* a packet that came by `in_channel` has met a choice of `channel` that notifies */
    RB_EXPIRED,  /* the body is a frame whose TTL has run out at `node` */
    RB_LEVEL,    /* the queue of `channel` now holds `value` packets */
    RB_PORT,     /* `channel` is now up if `value` is 1, or else down */
};

typedef struct {
    double real_s; /* CLOCK_MONOTONIC */
    int32_t type, node, channel, in_channel, destination, state, mark;
    int32_t value; /* of RB_NOTIFIED, whether the packet is a control message */
    int64_t body_bytes;
} rb_message;
