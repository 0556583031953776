#include "queues.h"
#include "../disciplines/discipline.h"
#include "../wire/frames.h"

enum {
    NEW,
    OLD,
};

typedef struct flow {
    rb_list frames;
    struct flow *next_turn;
    bool has_turn;
    int64_t deficit;
    void *discipline;
} flow;

struct rb_queues {
    const rb_qdisc_settings *settings;
    const rb_questions *questions;
    rb_qdisc_counters *counters;
    rb_random *random;
    uint64_t salt;
    uint32_t packets, bytes;
    flow *first_turn[2], *last_turn[2];
    flow flows[];
};

rb_queues *rb_queues_new(const rb_qdisc_settings *settings, rb_qdisc_counters *counters, rb_random *random) {
    rb_queues *queues = rb_allocate(sizeof *queues + settings->flows * sizeof(flow));
    queues->settings = settings;
    queues->questions = rb_questions_of(settings->discipline.kind);
    queues->counters = counters;
    queues->random = random;
    queues->salt = random->state;
    return queues;
}

void rb_queues_free(rb_queues *queues) {
    rb_queues_clear(queues);
    for (uint32_t index = 0; index < queues->settings->flows; index++)
        free(queues->flows[index].discipline);
    free(queues);
}

uint32_t rb_queues_packets(const rb_queues *queues) {
    return queues->packets;
}

uint32_t rb_queues_bytes(const rb_queues *queues) {
    return queues->bytes;
}

/* Puts one of the discipline's questions. True if the frame is to be dropped, and not merely marked. */
static bool turns_away(rb_queues *queues, flow *own, rb_question objects, rb_held *frame, rb_backlog backlog,
                       double now) {
    if (!objects)
        return false;
    if (!own->discipline)
        own->discipline = rb_allocate(queues->questions->state_bytes);
    backlog.packet_bytes = frame->length;
    backlog.random = queues->random;
    if (!objects(own->discipline, &queues->settings->discipline, backlog, now))
        return false;
    if (queues->settings->discipline.ecn && rb_frame_ecn(frame->bytes, frame->length) != RB_NOT_CAPABLE) {
        rb_frame_mark(frame->bytes, frame->length);
        queues->counters->marked++;
        return false;
    }
    queues->counters->early_drops++;
    return true;
}

bool rb_queues_admit(rb_queues *queues, rb_held *frame, uint32_t backlog_bytes, double idle_s, double now) {
    rb_backlog backlog = {
        .packets = idle_s > 0 ? 0 : backlog_bytes,
        .bytes = backlog_bytes,
        .idle_packets = idle_s * queues->settings->idle_packets_per_s,
    };
    return !turns_away(queues, queues->flows, queues->questions->objects_on_entry, frame, backlog, now);
}

static void give_turn(rb_queues *queues, flow *own, int age) {
    own->next_turn = NULL;
    own->has_turn = true;
    *(queues->first_turn[age] ? &queues->last_turn[age]->next_turn : &queues->first_turn[age]) = own;
    queues->last_turn[age] = own;
    queues->counters->flows_in_turn[age]++;
}

void rb_queues_add(rb_queues *queues, rb_held *frame, bool first, double now) {
    const rb_qdisc_settings *settings = queues->settings;
    uint64_t hash = settings->flows > 1 ? rb_frame_flow(frame->bytes, frame->length) : 0;
    flow *own = &queues->flows[rb_random_new(hash, queues->salt).state % settings->flows];
    if (settings->flow_limit_packets && own->frames.packets >= settings->flow_limit_packets) {
        queues->counters->overflows++;
        free(frame);
        return;
    }
    frame->time = now;
    rb_list_insert(&own->frames, first ? NULL : own->frames.tail, frame);
    queues->packets++;
    queues->bytes += frame->length;
    if (!own->has_turn) {
        own->deficit = settings->quantum;
        queues->counters->new_flows++;
        give_turn(queues, own, settings->favours_new_flows ? NEW : OLD);
    }
}

static rb_held *take_from(rb_queues *queues, flow *own) {
    rb_held *frame = rb_list_take(&own->frames);
    if (frame) {
        queues->packets--;
        queues->bytes -= frame->length;
    }
    return frame;
}

/* The flow's first frame that the discipline lets through. */
static rb_held *take_kept(rb_queues *queues, flow *own, rb_lead lead, double now) {
    for (rb_held *frame; (frame = take_from(queues, own)); free(frame)) {
        rb_backlog backlog = {.bytes = queues->bytes + lead.bytes,
                              .waited_s = now + lead.seconds - frame->time};
        if (!turns_away(queues, own, queues->questions->objects_at_head, frame, backlog, now))
            return frame;
    }
    return NULL;
}

rb_held *rb_queues_take(rb_queues *queues, rb_lead lead, double now) {
    for (;;) {
        int age = queues->first_turn[NEW] ? NEW : OLD;
        flow *own = queues->first_turn[age];
        if (!own)
            return NULL;
        rb_held *frame = own->deficit > 0 ? take_kept(queues, own, lead, now) : NULL;
        if (frame) {
            own->deficit -= frame->length;
            return frame;
        }
        queues->first_turn[age] = own->next_turn;
        queues->counters->flows_in_turn[age]--;
        own->has_turn = false;
        /* A new flow that has run empty waits a round, or it could stay new for ever and starve the rest. */
        if (own->deficit <= 0 || (age == NEW && queues->first_turn[OLD]))
            give_turn(queues, own, OLD);
        if (own->deficit <= 0)
            own->deficit += queues->settings->quantum;
    }
}

void rb_queues_drop_from_longest(rb_queues *queues) {
    flow *longest = queues->flows;
    for (int age = NEW; age <= OLD; age++)
        for (flow *own = queues->first_turn[age]; own; own = own->next_turn)
            if (own->frames.bytes > longest->frames.bytes)
                longest = own;
    queues->counters->overflows++;
    free(take_from(queues, longest));
}

void rb_queues_clear(rb_queues *queues) {
    for (int age = NEW; age <= OLD; age++)
        for (flow *own = queues->first_turn[age]; own; own = own->next_turn)
            rb_list_clear(&own->frames);
    queues->packets = queues->bytes = 0;
}
