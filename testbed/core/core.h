/* What the simulator and the wire share: links, traffic sources and the packet log.
 *
 * Nothing here reads a clock or takes a lock. Times are the experiment's seconds, and never go back.
 * cffi parses this header and the others that setup.py names, so they hold no macros or functions.
 */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A packet's end. A switch drops for want of an entry, by an entry's order, or when the TTL runs out. */
enum rb_fate {
    RB_DELIVERED,
    RB_QUEUE_FULL,
    RB_LOST,
    RB_LINK_DOWN,
    RB_SWITCH_DROP,
    RB_IN_FLIGHT,
};

/* A packet's ECN field, with the values that it has in an IP header. 1 is capable too. */
enum rb_ecn {
    RB_NOT_CAPABLE = 0,
    RB_CAPABLE = 2,
    RB_MARKED = 3,
};

/* The head of an engine's own packet structure. */
typedef struct rb_packet {
    struct rb_packet *next; /* the link that holds the packet owns `next`, `entered` and `due` */
    double entered, due;
    int32_t frame_bytes;
    bool control;
    bool spared; /* set by the link: see rb_links_scale_control */
    uint8_t ecn;
} rb_packet;

enum rb_discipline_kind {
    RB_DROP_TAIL,
    RB_RED,
    RB_CODEL,
    RB_PIE,
};

/* How a queue turns packets away before it is full. With `ecn` it marks those that are capable instead. */
typedef struct {
    enum rb_discipline_kind kind;
    bool ecn;
    double min_packets, max_packets, probability, weight; /* RED's */
    double target_s, interval_s;                          /* CoDel's and PIE's */
    double alpha, beta;                                   /* PIE's gains, per second */
} rb_discipline;

/* A rate or a limit of 0 is none. Channels c and c ^ 1 take turns if both are `half_duplex`, which must not
 * change while either holds a frame. */
typedef struct {
    double rate_bps, delay_s, jitter_s, loss;
    int32_t queue_packets, queue_bytes, overhead_bytes;
    bool half_duplex;
    rb_discipline discipline;
} rb_shape;

/* Sums since time 0. Frames count when their sending ends, at their charged size. */
typedef struct {
    uint64_t packets, bytes, control_packets, control_bytes, queue_drops, lost, marked;
    uint64_t spared_bytes;               /* of control frames, and not among the bytes above */
    uint64_t dropped_bytes, queue_bytes; /* of the frames that were never sent, and of those that wait now */
    uint64_t lost_bytes;                 /* of the frames that were sent, and then lost at random */
    double demand_bytes;                 /* of a fluid: what it would be offered if no link lost any */
    double busy_s;                       /* time spent sending */
    double queue_area;                   /* queue length, integrated over time */
    double data_queue_s;                 /* time in the queue, with sending, summed over data frames */
    double rate_bps;                     /* the rate now, or 0 for no limit */
    int32_t level;                       /* the queue's length now */
    bool up;
} rb_counters;

/* A packet offered to a link comes back through either `arrived` or `dropped`. A hook may offer packets. */
typedef struct {
    void *context;
    void (*arrived)(void *context, int channel, rb_packet *packet, double now);
    void (*dropped)(void *context, int channel, rb_packet *packet, double now, enum rb_fate fate);
    void (*level)(void *context, int channel, int packets, double now); /* not for a channel with no rate */
} rb_hooks;

/* Channels start up, with a shape of all zeros. */
typedef struct rb_links rb_links;
rb_links *rb_links_new(int channels, uint64_t seed, rb_hooks hooks);
void rb_links_free(rb_links *links);
void rb_links_shape(rb_links *links, int channel, rb_shape shape, double now);
/* From `origin` on, the channel sends only at these times after it, over and over, as in Mahimahi. They rise,
 * and the last is above 0. A count of 0 returns the channel to its rate. */
void rb_links_follow(rb_links *links, int channel, const double *times_s, size_t count, double origin,
                     double now);
/* Only this part of the control frames loads the links. The rest wait their turn and meet full queues like
 * any, but take no time and no place. */
void rb_links_scale_control(rb_links *links, double part);
rb_shape rb_links_shape_of(const rb_links *links, int channel);
void rb_links_set_up(rb_links *links, int channel, bool up, double now);
void rb_links_offer(rb_links *links, int channel, rb_packet *packet, double now);
double rb_links_next(const rb_links *links); /* the time of the next event, or infinity */
void rb_links_step(rb_links *links);         /* runs the next event */
rb_counters rb_links_counters(const rb_links *links, int channel, double now);

enum rb_pattern {
    RB_CONSTANT,
    RB_POISSON,
    RB_ONOFF,
};

/* A flow's rate from one time until the next step's. */
typedef struct {
    double at_s, packets_per_s;
} rb_step;

typedef struct {
    int32_t source, destination, size_bytes;
    enum rb_pattern pattern;
    double interval_s, start_s, stop_s, on_s, off_s; /* a flow that stops at its start sends nothing */
    bool ecn;
    bool tcp; /* the kernel sends it, and only the segments that leave before `tracked_s` are followed */
    double tracked_s;
    int32_t step_count;
    const rb_step *steps; /* in place of `interval_s`, which is then the mean; the first is at `start_s` */
} rb_flow;

/* The sending times of all flows, merged. They depend on the seed and the flow's index alone, so both
 * engines and all algorithms meet the same traffic. A constant flow starts at a random phase. */
typedef struct rb_sources rb_sources;
rb_sources *rb_sources_new(const rb_flow *flows, int count, uint64_t seed);
void rb_sources_free(rb_sources *sources);
double rb_sources_next(const rb_sources *sources);       /* the time of the next packet, or infinity */
int rb_sources_take(rb_sources *sources, uint32_t *seq); /* returns its flow; `seq` counts from 1 */

/* One finished data packet. Deliveries are logged in the order they happen. */
typedef struct {
    double sent, ended;
    uint32_t flow, seq;
    uint32_t path;   /* the channels it was offered to; 0 is none */
    uint32_t states; /* bit n is set if it ever had state n, for n below 32 */
    uint32_t fate, payload_bytes;
} rb_record;

/* Finished packets, held until they are taken, and a numbering of the paths they took. */
typedef struct rb_log rb_log;
rb_log *rb_log_new(void);
void rb_log_free(rb_log *log);
void rb_log_add(rb_log *log, rb_record record);
size_t rb_log_count(const rb_log *log);
const rb_record *rb_log_lend(rb_log *log, size_t count); /* takes the oldest, valid until the next add */
uint32_t rb_log_extend(rb_log *log, uint32_t path, int channel); /* the path one channel longer */
/* Copies out the paths from number `first` on, each as its parent path and its last channel. */
size_t rb_log_paths(const rb_log *log, uint32_t first, uint32_t *parents, int32_t *channels, size_t most);

/* A seeded random stream. */
typedef struct {
    uint64_t state;
} rb_random;
rb_random rb_random_new(uint64_t seed, uint64_t stream);
double rb_random_uniform(rb_random *random); /* from 0 up to, but not, 1 */
