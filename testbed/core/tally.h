/* Sums of finished packets, for `testbed/meter`. Their size does not grow with the number of packets.
 * Counts are whole numbers, unless the traffic is a fluid. */
#pragma once
#include "core.h"

/* Of one flow's packets that were sent after the warm-up. A time that was not measured is NaN. */
typedef struct {
    double sent, delivered, dropped, switch_drops, looped, reordered;
    double sent_bytes;
    double in_time_bytes; /* delivered by the end of the duration */
    double hops;
    uint32_t max_hops;
    /* Delays are summed as differences from the first, so that a small deviation keeps its digits. */
    double first_delay_s, shifted_s, squares;
    double gap_s;
} rb_flow_sums;

/* Of the packets that were sent in one bin of time, and then of those that arrived in it. */
typedef struct {
    double sent, dropped;
    double delivered;
    double bytes; /* of UDP alone, since a TCP segment may repeat another */
    double delay_s;
} rb_bin_sums;

/* Of the packets that were sent in one phase. */
typedef struct {
    double sent, dropped, sent_bytes;
    double in_time_bytes; /* of UDP, delivered by the end of the duration */
} rb_phase_sums;

typedef struct {
    double states[32]; /* the packets that ever had each state from 1 on */
    bool out_of_ttl;   /* a switch dropped a packet that had gone `most_hops` without a loop */
    rb_flow_sums *flows;
    rb_bin_sums *bins; /* one more than there are, for arrivals after the duration */
    rb_phase_sums *phases;
} rb_sums;

/* The arrays must outlive the tally. */
typedef struct {
    int32_t flow_count, bin_count, phase_count, most_hops;
    const rb_flow *flows;
    const double *edges_s;        /* the start of each bin, and then the duration */
    const double *phases_s;       /* the start of each phase; the first is `warmup_s` */
    const int32_t *tails, *heads; /* each channel's sending and receiving node */
    double warmup_s;
} rb_tally_config;

/* What becomes of one packet's worth of fluid. `hops`, `delay_s` and `squares` are sums over what arrives. */
typedef struct {
    double delivered, dropped, switch_drops, hops, delay_s, squares;
    uint32_t max_hops;
} rb_outcome;

/* The fluid of one flow that took one path. Its other fields are those of an rb_record. */
typedef struct {
    double sent, ended, packets;
    uint32_t flow, path, states, fate, looped;
} rb_strand;

typedef struct rb_tally rb_tally;
rb_tally *rb_tally_new(rb_tally_config config);
void rb_tally_free(rb_tally *tally);
/* The records come from `log`. Every log must number its paths alike, until rb_tally_forget_paths. */
void rb_tally_add(rb_tally *tally, const rb_log *log, const rb_record *records, size_t count);
/* A flow's fluid between two times of one bin and phase. Its strands add what depends on the whole path. */
void rb_tally_add_fluid(rb_tally *tally, int flow, double from_s, double to_s, double packets,
                        const rb_outcome *outcome);
void rb_tally_add_strand(rb_tally *tally, const rb_strand *strand);
void rb_tally_forget_paths(rb_tally *tally);
const rb_sums *rb_tally_sums(const rb_tally *tally);
/* A quantile of the delays, to 1%, over `count` flows from `first` on. It is NaN if nothing arrived. */
double rb_tally_quantile(const rb_tally *tally, int first, int count, double part);
/* The longest time for which the flow sent only packets that were lost. */
double rb_tally_outage(rb_tally *tally, int flow);
