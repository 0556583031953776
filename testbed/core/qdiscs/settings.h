/* The settings and counters of a qdisc that the wire runs in place of the kernel (qdiscs.h). */
#pragma once
#include "../core.h"

/* As in Linux, both are fractions of 2^32. The correlation is with the previous draw. */
typedef struct {
    uint32_t chance, correlation;
} rb_odds;

enum rb_loss_model {
    RB_RANDOM_LOSS,
    RB_FOUR_STATE_LOSS,
    RB_GILBERT_ELLIOTT_LOSS,
};

typedef struct {
    int64_t delay_ns, jitter_ns;
    uint32_t delay_correlation;
    int32_t table_size; /* with none, jitter is uniform */
    int16_t table[16384];
    rb_odds loss, duplicate, corrupt, reorder;
    uint32_t gap;
    bool ecn;
    enum rb_loss_model loss_model;
    uint32_t transitions[5]; /* in the order of Linux's tc_netem_gimodel or tc_netem_gemodel */
    double rate_bps;
    int32_t packet_overhead, cell_size, cell_overhead;
} rb_netem;

/* A frame passes netem's delay line, and then waits in one of `flows` queues. A limit of 0 is none. */
typedef struct {
    int32_t fd, ifindex; /* the packet socket that hands frames back, and the interface that they are for */
    int32_t inner;       /* the qdisc directly below this one if the wire runs that too, or -1 */
    bool has_child;      /* then only the delay line is held to the limits */
    uint32_t limit_packets, limit_bytes, flow_limit_packets;
    uint32_t flows, quantum;
    bool favours_new_flows;
    rb_discipline discipline;  /* RED's thresholds are in bytes */
    double idle_packets_per_s; /* how quickly RED forgets its mean while the queue is idle */
    rb_netem netem;
} rb_qdisc_settings;

/* The backlog leaves out the frames that have been handed back to the kernel. */
typedef struct {
    uint32_t backlog_packets, backlog_bytes, largest_bytes;
    uint32_t overflows, early_drops, lost, marked;
    uint32_t new_flows, flows_in_turn[2]; /* how many have begun, and the new and old ones that wait now */
} rb_qdisc_counters;
