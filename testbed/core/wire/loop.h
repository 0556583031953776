/* The wire's state, and the thread that moves its frames. wire.c is the rest of the program's way to both. */
#pragma once
#include <pthread.h>

#include "../qdiscs/qdiscs.h"
#include "fabric.h"
#include "flows.h"
#include "pcap.h"
#include "socket.h"
#include "stamper.h"

#define BATCH 32 /* the most frames sent in one system call */

typedef struct {
    int reported_level; /* the queue length that the controller last heard of */
    FILE *capture;      /* only a link's even channel has one, which serves both directions */
    bool down;
    int level;      /* the queue length now */
    double began_s; /* when the link began to send its frame */
} channel_state;

struct rb_wire {
    rb_wire_config config;
    pthread_t thread;
    pthread_mutex_t lock;
    int wake_fd;
    bool closing;
    rb_socket *sock;
    rb_map addresses; /* from an IP address to its rb_address */
    rb_links *links;
    rb_log *log;       /* the wire's thread writes here */
    rb_log *collected; /* and Python reads this copy, without the lock */
    uint32_t collected_paths;
    rb_tracker *tracker;
    rb_fabric *fabric;     /* NULL unless the switches are native */
    rb_qdiscs *qdiscs;     /* NULL unless the wire serves a script */
    bool controller_wrote; /* or, with qdiscs, the kernel has reported departures */
    rb_clock clock;
    double now;            /* on the links' clock */
    double clock_offset_s; /* CLOCK_REALTIME less CLOCK_MONOTONIC */
    channel_state *channels;
    rb_flows *flows;
    rb_stamper *stamper;   /* NULL unless an algorithm controls Open vSwitch */
    rb_switches *expected; /* the queues, and the stamper's entries: what Open vSwitch should be doing */
    double *tied_until_s;  /* by switch: until when a packet is simultaneous with the end of a sending */
    rb_frame outbox[BATCH];
    wire_packet *leaving[BATCH]; /* the packets that own the outbox's bytes */
    int outbox_count;
    rb_wire_stats stats;
    uint64_t steps; /* frames taken in, and events on links */
};

rb_hooks rb_loop_hooks(rb_wire *wire);
void rb_loop_start(rb_wire *wire);
/* Takes the wire from its thread, and brings the links up to the present for the caller to read or change. */
void rb_lock_wire(rb_wire *wire);
/* Gives the wire back, and wakes its thread, whose next deadline may have changed. */
void rb_unlock_wire(rb_wire *wire);
