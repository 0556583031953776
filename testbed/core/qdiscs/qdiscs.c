#include <errno.h>
#include <math.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "../disciplines/discipline.h"
#include "../wire/frames.h"
#include "netem.h"
#include "outlet.h"
#include "qdiscs.h"
#include "queues.h"

/* A qdisc that chooses which frame goes next keeps about this much sending time in the kernel. */
static const double LEAD_S = 0.001;
/* How soon a qdisc looks again at frames that the kernel may have flushed without a report. */
static const double RECHECK_S = 0.05;

typedef struct {
    rb_qdisc_settings settings;
    rb_qdisc_counters counters;
    rb_netem_state netem;
    rb_list line;
    rb_queues *queues;
    rb_held *refused; /* the next frame, for which the socket had no room */
    rb_outlet outlet;
    double departed_s, recent; /* the last departure, and the departures of the last half of LEAD_S */
    double admitted_s;
} qdisc;

struct rb_qdiscs {
    qdisc **all;
    int count, epoll_fd;
    uint64_t seed, made;
    rb_agenda agenda;
    const rb_clock *clock;
    rb_wire_stats *stats;
};

rb_qdiscs *rb_qdiscs_new(int count, uint64_t seed, const rb_clock *clock, rb_wire_stats *stats) {
    rb_qdiscs *qdiscs = rb_allocate(sizeof *qdiscs);
    *qdiscs = (rb_qdiscs){
        .all = rb_allocate(count * sizeof(qdisc *)),
        .count = count,
        .epoll_fd = epoll_create1(EPOLL_CLOEXEC),
        .seed = seed,
        .agenda = rb_agenda_new(count),
        .clock = clock,
        .stats = stats,
    };
    if (qdiscs->epoll_fd < 0)
        abort();
    return qdiscs;
}

void rb_qdiscs_free(rb_qdiscs *qdiscs) {
    for (int number = 0; number < qdiscs->count; number++)
        rb_qdiscs_set(qdiscs, number, NULL, 0);
    close(qdiscs->epoll_fd);
    free(qdiscs->agenda.tree);
    free(qdiscs->all);
    free(qdiscs);
}

static qdisc *inner_of(const rb_qdiscs *qdiscs, const qdisc *own) {
    return own->settings.inner < 0 ? NULL : qdiscs->all[own->settings.inner];
}

static void flush(qdisc *own) {
    rb_list_clear(&own->line);
    rb_queues_clear(own->queues);
    free(own->refused);
    own->refused = NULL;
}

static uint32_t held_packets(const qdisc *own) {
    return own->line.packets + rb_queues_packets(own->queues) + !!own->refused;
}

static uint32_t held_bytes(const qdisc *own) {
    return own->line.bytes + rb_queues_bytes(own->queues) + (own->refused ? own->refused->length : 0);
}

/* How many frames may wait in the kernel. A plain queue hands over all, so that no pause here can starve it.
 */
static uint32_t window(const qdisc *own) {
    const rb_qdisc_settings *settings = &own->settings;
    bool times_waits = rb_questions_of(settings->discipline.kind)->objects_at_head;
    bool chooses = settings->flows > 1 || times_waits || settings->netem.gap;
    return chooses && !settings->has_child ? fmax(1, 2 * own->recent - 1) : UINT32_MAX;
}

static void reap(qdisc *own, double now) {
    uint32_t departed = rb_outlet_reap(&own->outlet, now);
    if (departed) {
        own->recent = own->recent * exp(fmin(0, own->departed_s - now) / (LEAD_S / 2)) + departed;
        own->departed_s = now;
    }
}

/* False if the kernel can take no more for now. */
static bool hand_back(qdisc *own, rb_held *frame, double now) {
    int error = rb_outlet_send(&own->outlet, frame, now);
    own->refused = error == EAGAIN ? frame : NULL;
    if (error && error != EAGAIN)
        free(frame);
    if (error == ENETDOWN) /* Linux empties the qdiscs of an interface that goes down. */
        flush(own);
    return error != EAGAIN;
}

static void enqueue(rb_qdiscs *qdiscs, int number, rb_held *frame, bool is_copy, double now);

/* Passes on the frames that may go, and schedules the qdisc's next event. */
static void pump(rb_qdiscs *qdiscs, int number, double now) {
    qdisc *own = qdiscs->all[number];
    while (own->outlet.waiting.packets < window(own)) {
        rb_held *frame = own->refused ? own->refused : rb_queues_take(own->queues, own->outlet.lead, now);
        if (!frame)
            break;
        if (inner_of(qdiscs, own) && !own->refused)
            enqueue(qdiscs, own->settings.inner, frame, false, now);
        else if (hand_back(own, frame, now))
            reap(own, now);
        else
            break;
    }
    double due = own->line.head ? own->line.head->time : INFINITY;
    rb_agenda_set(&qdiscs->agenda, number, own->outlet.waiting.head ? fmin(due, now + RECHECK_S) : due);
}

/* A qdisc's backlog includes that of the qdiscs below it, and it is idle while none of them could send. */
static bool is_admitted(rb_qdiscs *qdiscs, qdisc *own, rb_held *frame, double now) {
    uint32_t bytes = 0;
    double busy_s = own->admitted_s;
    for (const qdisc *each = own; each; each = inner_of(qdiscs, each)) {
        bytes += held_bytes(each) + each->outlet.waiting.bytes;
        busy_s = fmax(busy_s, each->outlet.waiting.head ? now : each->departed_s);
    }
    own->admitted_s = now;
    return rb_queues_admit(own->queues, frame, bytes, now - busy_s, now);
}

static bool is_full(const qdisc *own, const rb_held *frame) {
    const rb_qdisc_settings *settings = &own->settings;
    uint32_t packets =
        settings->has_child ? own->line.packets : held_packets(own) + own->outlet.waiting.packets;
    uint64_t bytes = settings->has_child ? 0 : held_bytes(own) + own->outlet.waiting.bytes + frame->length;
    return (settings->limit_packets && packets >= settings->limit_packets) ||
           (settings->limit_bytes && bytes > settings->limit_bytes);
}

/* True if the frame is lost. With `ecn`, netem marks one that is capable instead. */
static bool is_lost(qdisc *own, rb_held *frame) {
    if (!rb_netem_loses(&own->netem, &own->settings.netem))
        return false;
    own->counters.lost++;
    if (!own->settings.netem.ecn || rb_frame_ecn(frame->bytes, frame->length) == RB_NOT_CAPABLE)
        return true;
    rb_frame_mark(frame->bytes, frame->length);
    return false;
}

static void enqueue(rb_qdiscs *qdiscs, int number, rb_held *frame, bool is_copy, double now) {
    qdisc *own = qdiscs->all[number];
    const rb_netem *netem = &own->settings.netem;
    if (!is_copy && rb_netem_duplicates(&own->netem, netem))
        enqueue(qdiscs, number, rb_held_new(frame->bytes, frame->length), true, now);
    if (frame->length > own->counters.largest_bytes)
        own->counters.largest_bytes = frame->length;
    if (is_lost(own, frame) || !is_admitted(qdiscs, own, frame, now)) {
        free(frame);
        return;
    }
    bool full = is_full(own, frame);
    if (full && own->settings.flows == 1) {
        own->counters.overflows++;
        free(frame);
        return;
    }
    rb_netem_corrupt(&own->netem, netem, frame);
    bool jumps = rb_netem_reorders(&own->netem, netem);
    if (!jumps && (netem->delay_ns || netem->jitter_ns || netem->rate_bps))
        rb_netem_delay(&own->netem, netem, &own->line, frame, now);
    else
        rb_queues_add(own->queues, frame, jumps, now);
    if (full)
        rb_queues_drop_from_longest(own->queues);
    pump(qdiscs, number, now);
}

void rb_qdiscs_offer(rb_qdiscs *qdiscs, int number, const rb_frame *frame, double now) {
    if (number >= 0 && number < qdiscs->count && qdiscs->all[number])
        enqueue(qdiscs, number, rb_held_new(frame->bytes, frame->length), false, now);
}

void rb_qdiscs_set(rb_qdiscs *qdiscs, int number, const rb_qdisc_settings *settings, double now) {
    qdisc *own = qdiscs->all[number];
    if (settings && own) {
        own->settings = *settings;
        pump(qdiscs, number, now);
    } else if (settings) {
        own = qdiscs->all[number] = rb_allocate(sizeof *own);
        own->settings = *settings;
        own->netem.random = rb_random_new(qdiscs->seed, qdiscs->made++);
        own->queues = rb_queues_new(&own->settings, &own->counters, &own->netem.random);
        own->outlet = rb_outlet_new(settings->fd, settings->ifindex);
        /* Timestamps are reported as errors, for which epoll always watches. */
        epoll_ctl(qdiscs->epoll_fd, EPOLL_CTL_ADD, settings->fd, &(struct epoll_event){.data.u32 = number});
    } else if (own) {
        epoll_ctl(qdiscs->epoll_fd, EPOLL_CTL_DEL, own->outlet.fd, NULL);
        rb_agenda_set(&qdiscs->agenda, number, INFINITY);
        flush(own);
        rb_list_clear(&own->outlet.waiting);
        rb_queues_free(own->queues);
        free(own);
        qdiscs->all[number] = NULL;
    }
}

rb_qdisc_counters rb_qdiscs_counters(const rb_qdiscs *qdiscs, int number) {
    const qdisc *own = qdiscs->all[number];
    rb_qdisc_counters counters = own->counters;
    counters.backlog_packets = held_packets(own);
    counters.backlog_bytes = held_bytes(own);
    return counters;
}

double rb_qdiscs_next(const rb_qdiscs *qdiscs) {
    return qdiscs->agenda.tree[1].time;
}

void rb_qdiscs_step(rb_qdiscs *qdiscs) {
    rb_appointment next = qdiscs->agenda.tree[1];
    qdisc *own = qdiscs->all[next.slot];
    if (own->line.head && own->line.head->time <= next.time) {
        double late_s = rb_read_clock(CLOCK_MONOTONIC) - rb_to_real(qdiscs->clock, next.time);
        rb_add_delay(&qdiscs->stats->departures, late_s);
        rb_queues_add(own->queues, rb_list_take(&own->line), false, next.time);
    } else {
        reap(own, next.time);
    }
    pump(qdiscs, next.slot, next.time);
}

int rb_qdiscs_fd(const rb_qdiscs *qdiscs) {
    return qdiscs->epoll_fd;
}

void rb_qdiscs_read_departures(rb_qdiscs *qdiscs, double now) {
    struct epoll_event ready[64];
    int count = epoll_wait(qdiscs->epoll_fd, ready, sizeof ready / sizeof *ready, 0);
    for (int at = 0; at < count; at++) {
        reap(qdiscs->all[ready[at].data.u32], now);
        pump(qdiscs, ready[at].data.u32, now);
    }
}
