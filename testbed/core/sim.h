/* The simulator's packet loop. It runs until the controller has something to hear, and then returns. */
#pragma once
#include "fluid/fluid.h"
#include "switches.h"

enum rb_stop {
    RB_REACHED, /* the time asked for */
    RB_MESSAGE, /* a message, a queue's change or a packet for the algorithm: see the rb_event */
    RB_QUEUE,
    RB_PACKET,
    RB_SIGNAL,  /* a message at the end of a channel that leads to no switch */
    RB_PAUSED,  /* after a batch of work, so that the log can be taken and signals heard */
    RB_DRAINED, /* the flows have stopped, and no data packet is on its way */
    RB_STUCK,   /* messages keep coming while no time passes */
};

typedef struct {
    double now;
    int32_t channel; /* that a message came by, whose queue changed, or that a packet left by */
    int32_t value;   /* a message's source, the queue's length, or the packet's destination */
    int32_t state, mark;
    int32_t in_channel; /* -1 for a packet from the host, or the node's own message */
    bool control;
    int32_t payload_bytes;
    char *payload; /* valid until the next rb_sim_run */
} rb_event;

typedef struct {
    /* The links are those of topologies/graph.py. With `has_hosts` the ends of flows are hosts, numbered from
     * `first_host`. Otherwise they are switches. */
    int32_t nodes, channels, link_channels, first_host, header_bytes, ttl;
    const int32_t *heads; /* the switch that each channel leads to, or -1; it must outlive the simulator */
    uint64_t seed;
    double start; /* the time at which the clock starts */
    double control_scale;
    uint64_t *host_bytes; /* NULL, or for each node and then each destination, what its hosts have sent */
    bool has_hosts, watch_queues;
    bool
        circuits; /* a flow's packets have the destination -1, and start with their receiver as their state */
} rb_sim_config;

typedef struct rb_sim rb_sim;
rb_sim *rb_sim_new(rb_sim_config config);
void rb_sim_free(rb_sim *sim);
void rb_sim_begin(rb_sim *sim, const rb_flow *flows, int count); /* `flows` must outlive the simulator */
/* In place of rb_sim_begin: the flows are a fluid, which the simulator owns. With `paths` it keeps its
 * strands, and the simulator's log numbers their paths. */
rb_fluid *rb_sim_pour(rb_sim *sim, const rb_flow *flows, int count, rb_tally *tally, double warmup_s,
                      bool paths);
void rb_sim_drain(rb_sim *sim, double from); /* from that time on, a run may end in RB_DRAINED */
enum rb_stop rb_sim_run(rb_sim *sim, double until, rb_event *event); /* runs what is due before `until` */

void rb_sim_set_entry(rb_sim *sim, int node, int destination, int state, const rb_entry *entry);
/* One way by which a node may send on the packets in state 0 for a destination. */
typedef struct {
    int32_t node, destination, channel, state;
} rb_option;
/* Options of one node and destination must stand together. They become an entry, whose `total` shares follow
 * their `weights`. With `exact`, equal weights are not rounded. */
void rb_sim_set_splits(rb_sim *sim, const rb_option *options, const double *weights, size_t count, int total,
                       bool exact);
/* A message is handed over at its destination, or at the end of a channel that leads to no switch. */
void rb_sim_send(rb_sim *sim, int node, int destination, int channel, int state, const char *payload,
                 int payload_bytes); /* channel -1 uses the node's entry */
void rb_sim_shape(rb_sim *sim, int channel, rb_shape shape);
void rb_sim_follow(rb_sim *sim, int channel, const double *times_s, size_t count); /* see rb_links_follow */
void rb_sim_set_up(rb_sim *sim, int link, bool up);
double rb_sim_now(const rb_sim *sim);
void rb_sim_mute(rb_sim *sim); /* no more events for the algorithm */
rb_counters rb_sim_channel(const rb_sim *sim, int channel);
void rb_sim_counters(const rb_sim *sim, rb_counters *out);

rb_log *rb_sim_log(const rb_sim *sim);
/* If the log is empty and has numbered very many paths, replaces it with a new one and returns true. */
bool rb_sim_forget_paths(rb_sim *sim);
void rb_sim_finish(rb_sim *sim); /* logs the packets that are still on their way */

/* An `Echo` of controllers/echo.py, which echoes.c carries out. */
typedef struct {
    rb_sim *sim;
    const int32_t *heads; /* as in rb_sim_config */
    uint8_t request, reply;
} rb_echo;
/* As rb_sim_run, but a request is answered without a return to Python. */
enum rb_stop rb_echo_run(const rb_echo *echo, double until, rb_event *event);
