/* Hands frames back to the kernel, and learns from its transmit timestamps when they leave the interface. */
#pragma once
#include "held.h"

typedef struct {
    int fd, ifindex;
    uint32_t next_id;
    rb_list waiting; /* in the kernel */
    rb_lead lead;    /* of the last frame that left */
} rb_outlet;

/* Starts on a packet socket, which may have served another outlet. */
rb_outlet rb_outlet_new(int fd, int ifindex);
/* Takes the frame over and returns 0, or returns an errno. */
int rb_outlet_send(rb_outlet *outlet, rb_held *frame, double now);
/* Forgets the frames that have left, and counts them. */
uint32_t rb_outlet_reap(rb_outlet *outlet, double now);
