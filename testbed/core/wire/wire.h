/* The wire: one thread that carries, shapes and observes every frame of an emulated network.
 *
 * Channel c's frames come in by the interface with index first_ifindex + c, and go out by channel c ^ 1's.
 * The links are those of topologies/graph.py, and its control links are only carried. With `tap` the kernel
 * carries the frames, and the wire watches. With `native` the wire is the switches too (fabric.h), and only
 * the hosts' even channels have an interface. With `qdiscs` it has no links, and qdisc q's frames come in by
 * the interface first_ifindex + q (../qdiscs/qdiscs.h). Any thread may call these functions. Times are the
 * experiment's seconds unless a name says `real`.
 */
#pragma once
#include "../qdiscs/settings.h"

/* A queue as native switches share it with their controller. `version` is odd while the rest changes. */
typedef struct {
    uint32_t version;
    int32_t packets;
    double real_s, real_area; /* when it last changed, and its length integrated up to then */
} rb_queue;

/* Where the packets for an IP address go. */
typedef struct {
    uint32_t ip;
    int32_t node;
    int32_t channel; /* that leads to the host, or -1 for the node's own address */
    uint64_t mac;
} rb_address;

typedef struct {
    int32_t channels, link_channels, nodes, hosts, first_ifindex;
    /* A flow's ends are hosts, numbered from this. Unless it is 0, their links are part of a packet's path.
     */
    int32_t first_host;
    const int32_t
        *heads; /* the switch that each channel leads to, or -1; it may change while the channel is idle */
    const int32_t *watch; /* for each channel, the queue length from which changes are reported, or 0 */
    int32_t level_fd;     /* where an rb_level is written for each */
    int32_t control_port, first_flow_port, sink_port, ttl;
    uint64_t state_mask;      /* the bits of a destination address that hold the packet's state */
    uint64_t discard_address; /* the destination of a packet that a switch has dropped */
    uint64_t seed;
    double time_scale, control_scale;
    int32_t qdiscs; /* how many there may be */
    bool tap;
    bool plain_ethernet; /* as under a Ryu app: addresses hold no state, and all but IPv4 is control */
    bool routers;        /* the switches lower the TTL, and whatever no host has sent is control */
    bool native;
    int32_t controller_fd; /* a stream socket to the controller, for the messages of southbound.h; or -1 */
    uint64_t *host_bytes;  /* as in rb_sim_config */
    /* The rest is for native switches. */
    bool traceable;   /* the controller is shown the packets whose TTL runs out */
    rb_queue *queues; /* for each channel, kept up to date */
    int32_t mark_shift;
    uint64_t state_address;  /* the destination of a frame between switches, with no state or mark */
    uint64_t switch_address; /* the source of a frame from a switch */
} rb_wire_config;

typedef struct {
    double real_s; /* CLOCK_MONOTONIC */
    int32_t channel, packets;
} rb_level;

/* Real delays. Bin i counts those up to 2^(i/4) microseconds. */
typedef struct {
    uint64_t bins[96];
    double sum_s;
} rb_histogram;

typedef struct {
    rb_histogram departures; /* how late a frame left its link */
    rb_histogram crossings;  /* how long a data packet spent in a switch */
    rb_histogram senders;    /* how late a flow's packet was sent */
    uint64_t frames;         /* that came from the kernel */
    uint64_t switched;       /* crossings of native switches */
    uint64_t missed;         /* frames that came faster than the wire took them */
    uint64_t unsent;         /* frames and packets that the kernel refused */
    uint64_t vanished;       /* data packets that a switch took and never gave back */
    uint64_t
        misrouted;     /* times that a rule which lagged behind the queues sent a data packet the wrong way */
    uint64_t circling; /* data packets that a Ryu app kept going round */
    uint64_t misaddressed; /* frames that a Ryu app sent to their receiver with a wrong destination address */
    uint64_t in_flight;
    bool capture_failed;
} rb_wire_stats;

typedef struct rb_wire rb_wire;
rb_wire *rb_wire_new(rb_wire_config config); /* in the caller's namespace; NULL and errno on failure */
void rb_wire_free(rb_wire *wire);
void rb_wire_add_address(rb_wire *wire, const rb_address *address); /* which must outlive the wire */
void rb_wire_shape(rb_wire *wire, int channel, rb_shape shape);
/* As rb_links_follow, with the times counted from `from_s`. */
void rb_wire_follow(rb_wire *wire, int channel, const double *times_s, size_t count, double from_s);
void rb_wire_set_up(rb_wire *wire, int link, bool up);
void rb_wire_counters(rb_wire *wire, rb_counters *out); /* one for each channel */
/* From now on, each IPv4 frame that goes to a switch gets one of these source addresses (stamper.h). */
void rb_wire_stamp(rb_wire *wire, const uint64_t *addresses, int count);
void rb_wire_set_qdisc(rb_wire *wire, int number, const rb_qdisc_settings *settings); /* NULL removes it */
rb_qdisc_counters rb_wire_qdisc_counters(rb_wire *wire, int number);
bool rb_wire_capture(rb_wire *wire, int link, const char *path); /* a NULL path ends the capture */

/* A traced packet has been offered to a channel or, if `dropped`, has ended at that channel's switch. */
typedef struct {
    int32_t channel, state;
    bool dropped;
} rb_sighting;
enum {
    RB_TOKEN_BYTES = 16
};
/* Native switches write to `fd` each step of the frames that end with `token`. An `fd` of -1 ends that. */
void rb_wire_trace(rb_wire *wire, const uint8_t *token, int fd);

/* Time 0 is `real_s`. A flow is sent on its host's raw IP socket; `sockets` and `addresses` are by host.
 * With `track`, its packets are followed by its port. */
void rb_wire_begin(rb_wire *wire, double real_s, const rb_flow *flows, int count, const int32_t *sockets,
                   const uint32_t *addresses, bool track);
/* For a tap: logs as dropped the packets that entered a channel before that time, and never came out. */
void rb_wire_give_up(rb_wire *wire, int channel, double before_real_s);
void rb_wire_finish(rb_wire *wire); /* logs the packets still on their way */
rb_wire_stats rb_wire_read_stats(rb_wire *wire);
/* Adds the packets that have finished to a log that the wire's thread leaves alone, and returns that log. */
rb_log *rb_wire_collect(rb_wire *wire);
uint32_t rb_wire_sent(rb_wire *wire, int flow);
