/* Where the copies of one packet are. A Ryu app may flood a packet, and each copy then has its own path. */
#pragma once
#include "../core.h"

/* A place is a channel, or this for a switch. */
#define RB_AT_SWITCH(node) (-2 - (node))

typedef struct {
    int place;
    uint32_t path;
    double seen;
    bool on_link; /* it has entered the channel, and has not come out */
} rb_copy;

/* All zeros is empty. It holds the latest copy at each place. */
typedef struct {
    rb_copy *at;
    size_t count, room;
} rb_copies;

rb_copy *rb_copies_find(const rb_copies *copies, int place); /* or NULL */
void rb_copies_put(rb_copies *copies, rb_copy copy);
bool rb_copies_on_links(const rb_copies *copies);
