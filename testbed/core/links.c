/* A channel is a queue whose head is being sent, and then a delay line. On a half-duplex link
 * a head waits while the other direction sends, and the frame that has waited longest goes next.
 *
 * A hook may offer packets, so it is called only after the channel's state has been brought up to date.
 */
#include <math.h>

#include "calendar.h"
#include "disciplines/discipline.h"
#include "timetable.h"

/* Each user of a seed has random streams of its own: flows from 0, links from here, and the simulator above.
 */
#define LINK_STREAMS (1ull << 32)

typedef struct {
    rb_packet *head, *tail;
} fifo;

typedef struct {
    rb_counters counters;
    double counted;      /* the time up to which the counters' integrals run */
    int64_t frame_bytes; /* of the whole queue, before overhead */
    fifo queue, line;
    bool sending;
    rb_random random;
    double control_owed; /* grows by the control scale with each frame; one is charged for each whole 1 */
    void *discipline;    /* its state, or NULL if it has none and so need not be asked */
    rb_timetable *timetable;
    rb_shape shape;
} channel_state;

/* Slot c of the calendar is the end of channel c's sending, and slot count + c its next arrival. So at one
 * instant, a frame leaves a queue before another asks for its place. */
struct rb_links {
    channel_state *channels;
    size_t count;
    rb_calendar calendar;
    rb_hooks hooks;
    double control_scale;
};

static void push(fifo *list, rb_packet *packet) {
    packet->next = NULL;
    if (list->head)
        list->tail->next = packet;
    else
        list->head = packet;
    list->tail = packet;
}

static rb_packet *pop(fifo *list) {
    rb_packet *packet = list->head;
    if (packet)
        list->head = packet->next;
    return packet;
}

static int64_t charged_bytes(const channel_state *state, const rb_packet *packet) {
    int64_t bytes = (int64_t)packet->frame_bytes + state->shape.overhead_bytes;
    return bytes > 0 ? bytes : 1;
}

static void integrate(rb_counters *counters, bool sending, double span_s) {
    if (counters->level && span_s > 0) {
        if (sending)
            counters->busy_s += span_s;
        counters->queue_area += span_s * counters->level;
    }
}

static void set_level(channel_state *state, int level, double now) {
    integrate(&state->counters, state->sending, now - state->counted);
    state->counted = now;
    state->counters.level = level;
}

static void report_level(rb_links *links, int channel, double now) {
    if (links->hooks.level)
        links->hooks.level(links->hooks.context, channel, links->channels[channel].counters.level, now);
}

static RB_APART void drop(rb_links *links, int channel, rb_packet *packet, double now, enum rb_fate fate) {
    rb_counters *counters = &links->channels[channel].counters;
    if (fate == RB_QUEUE_FULL)
        counters->queue_drops++;
    else
        counters->lost++;
    links->hooks.dropped(links->hooks.context, channel, packet, now, fate);
}

static RB_APART void drop_unsent(rb_links *links, int channel, rb_packet *packet, double now,
                                 enum rb_fate fate) {
    channel_state *state = &links->channels[channel];
    state->counters.dropped_bytes += packet->spared ? 0 : charged_bytes(state, packet);
    drop(links, channel, packet, now, fate);
}

/* Puts one of the discipline's questions, about a packet that the queue's counts leave out. A capable packet
 * is marked in place of being turned away. */
static RB_APART bool turns_away(channel_state *state, rb_question objects, rb_packet *packet, double now) {
    int32_t level = state->counters.level;
    int64_t bytes = charged_bytes(state, packet);
    rb_backlog queue = {
        .packets = level,
        .bytes = state->frame_bytes + (int64_t)level * state->shape.overhead_bytes,
        .packet_bytes = bytes,
        .waited_s = now - packet->entered,
        .idle_packets = level ? 0 : (now - state->counted) * state->shape.rate_bps / (8 * bytes),
        .random = &state->random,
    };
    if (!objects || !objects(state->discipline, &state->shape.discipline, queue, now))
        return false;
    if (!state->shape.discipline.ecn || packet->ecn == RB_NOT_CAPABLE)
        return true;
    packet->ecn = RB_MARKED;
    state->counters.marked++;
    return false;
}

static bool is_refused(channel_state *state, rb_packet *packet, double now) {
    if (!turns_away(state, rb_questions_of(state->shape.discipline.kind)->objects_on_entry, packet, now))
        return false;
    set_level(state, state->counters.level, now); /* so that no idle time is told twice */
    return true;
}

/* Takes off the queue's head the packets that the discipline turns away, and returns them. */
static RB_APART fifo cull(channel_state *state, double now) {
    rb_question objects = rb_questions_of(state->shape.discipline.kind)->objects_at_head;
    fifo culled = {0};
    for (rb_packet *head; (head = state->queue.head) && !head->spared; push(&culled, pop(&state->queue))) {
        state->frame_bytes -= head->frame_bytes;
        state->counters.level--;
        if (!turns_away(state, objects, head, now)) {
            state->frame_bytes += head->frame_bytes;
            state->counters.level++;
            break;
        }
    }
    return culled;
}

/* Schedules the queue's head, of which `part` is still to be sent. */
static void start_sending(rb_links *links, int channel, double now, double part) {
    channel_state *state = &links->channels[channel];
    rb_packet *packet = state->queue.head;
    double rate = state->shape.rate_bps;
    state->sending = packet != NULL;
    if (packet) {
        int64_t bytes = charged_bytes(state, packet);
        if (RB_RARELY(packet->spared))
            packet->due = now;
        else if (RB_RARELY(state->timetable))
            packet->due = rb_timetable_send(state->timetable, bytes, now);
        else
            packet->due = RB_USUALLY(rate > 0) ? now + part * 8 * bytes / rate : now;
        rb_calendar_add(&links->calendar, channel, packet->due);
    }
}

/* The opposite direction if it shares this one's medium, or else NULL. */
static channel_state *rival_of(rb_links *links, int channel) {
    if (RB_USUALLY(!links->channels[channel].shape.half_duplex) ||
        !links->channels[channel ^ 1].shape.half_duplex)
        return NULL;
    return &links->channels[channel ^ 1];
}

/* A channel has ended a frame. Starts its next, or hands the medium to the opposite direction. */
static void start_next(rb_links *links, int channel, double now) {
    channel_state *state = &links->channels[channel];
    channel_state *rival = rival_of(links, channel);
    const rb_packet *own = state->queue.head;
    if (rival && rival->queue.head && (!own || rival->queue.head->entered <= own->entered)) {
        state->sending = false;
        set_level(rival, rival->counters.level, now); /* so that its wait does not count as sending */
        channel ^= 1;
    }
    start_sending(links, channel, now, 1);
}

/* Counts a frame whose sending has ended, and puts it on the delay line unless it is lost. */
static void launch(rb_links *links, int channel, rb_packet *packet, double now) {
    channel_state *state = &links->channels[channel];
    int64_t bytes = charged_bytes(state, packet);
    if (RB_RARELY(packet->spared)) {
        state->counters.spared_bytes += bytes;
        bytes = 0;
    }
    state->counters.packets++;
    state->counters.bytes += bytes;
    if (packet->control) {
        state->counters.control_packets++;
        state->counters.control_bytes += bytes;
    } else {
        state->counters.data_queue_s += now - packet->entered;
    }
    if (RB_RARELY(state->shape.loss > 0) && rb_random_uniform(&state->random) < state->shape.loss) {
        state->counters.lost_bytes += bytes;
        drop(links, channel, packet, now, RB_LOST);
        return;
    }
    double delay = state->shape.delay_s;
    if (RB_RARELY(state->shape.jitter_s > 0))
        delay = fmax(0, delay + state->shape.jitter_s * (2 * rb_random_uniform(&state->random) - 1));
    packet->due = now + delay;
    if (!state->line.head)
        rb_calendar_add(&links->calendar, links->count + channel, packet->due);
    else if (packet->due < state->line.tail->due)
        packet->due = state->line.tail->due;
    push(&state->line, packet);
}

static bool is_full(const channel_state *state, const rb_packet *packet) {
    const rb_shape *shape = &state->shape;
    int64_t level = state->counters.level;
    int64_t bytes = state->frame_bytes + level * shape->overhead_bytes + charged_bytes(state, packet);
    return (shape->queue_packets && level >= shape->queue_packets) ||
           (shape->queue_bytes && bytes > shape->queue_bytes);
}

rb_links *rb_links_new(int channels, uint64_t seed, rb_hooks hooks) {
    rb_links *links = rb_allocate(sizeof *links);
    links->channels = rb_allocate(channels * sizeof(channel_state));
    links->count = channels;
    links->calendar = rb_calendar_new(2 * links->count);
    links->hooks = hooks;
    links->control_scale = 1;
    for (int channel = 0; channel < channels; channel++) {
        links->channels[channel].counters.up = true;
        links->channels[channel].random = rb_random_new(seed, LINK_STREAMS + channel);
    }
    return links;
}

void rb_links_free(rb_links *links) {
    for (size_t channel = 0; channel < links->count; channel++) {
        free(links->channels[channel].discipline);
        free(links->channels[channel].timetable);
    }
    rb_calendar_free(&links->calendar);
    free(links->channels);
    free(links);
}

void rb_links_shape(rb_links *links, int channel, rb_shape shape, double now) {
    channel_state *state = &links->channels[channel];
    rb_packet *head = state->sending && !state->timetable ? state->queue.head : NULL;
    double part = head ? (head->due - now) * state->shape.rate_bps / (8 * charged_bytes(state, head)) : 0;
    if (shape.discipline.kind != state->shape.discipline.kind) {
        size_t bytes = rb_questions_of(shape.discipline.kind)->state_bytes;
        free(state->discipline);
        state->discipline = bytes ? rb_allocate(bytes) : NULL;
    }
    state->shape = shape;
    state->counters.rate_bps = shape.rate_bps;
    if (head) {
        rb_calendar_cancel(&links->calendar, channel);
        start_sending(links, channel, now, fmax(part, 0));
    }
}

rb_shape rb_links_shape_of(const rb_links *links, int channel) {
    return links->channels[channel].shape;
}

void rb_links_follow(rb_links *links, int channel, const double *times_s, size_t count, double origin,
                     double now) {
    channel_state *state = &links->channels[channel];
    free(state->timetable);
    state->timetable = count ? rb_timetable_new(times_s, count, origin) : NULL;
    if (state->sending) {
        rb_calendar_cancel(&links->calendar, channel);
        start_sending(links, channel, now, 1);
    }
}

void rb_links_scale_control(rb_links *links, double part) {
    links->control_scale = part;
    /* The channels start at different points, so that a short run is charged its share too. */
    for (size_t channel = 0; channel < links->count; channel++)
        links->channels[channel].control_owed = (channel + 0.5) / links->count;
}

void rb_links_set_up(rb_links *links, int channel, bool up, double now) {
    channel_state *state = &links->channels[channel];
    state->counters.up = up;
    if (up)
        return;
    fifo line = state->line;
    fifo queue = state->queue;
    state->line = state->queue = (fifo){0};
    state->frame_bytes = 0;
    set_level(state, 0, now);
    state->sending = false;
    rb_calendar_cancel(&links->calendar, channel);
    rb_calendar_cancel(&links->calendar, links->count + channel);
    if (queue.head)
        report_level(links, channel, now);
    while (line.head)
        drop(links, channel, pop(&line), now, RB_LINK_DOWN);
    while (queue.head)
        drop_unsent(links, channel, pop(&queue), now, RB_LINK_DOWN);
}

static RB_APART bool is_spared(const rb_links *links, channel_state *state) {
    state->control_owed += links->control_scale;
    bool spared = state->control_owed < 1;
    state->control_owed -= !spared;
    return spared;
}

RB_INLINE_CALLS void rb_links_offer(rb_links *links, int channel, rb_packet *packet, double now) {
    channel_state *state = &links->channels[channel];
    bool limited = state->shape.rate_bps > 0;
    packet->entered = now;
    packet->spared = RB_RARELY(packet->control) && is_spared(links, state);
    if (RB_RARELY(!state->counters.up)) {
        drop_unsent(links, channel, packet, now, RB_LINK_DOWN);
    } else if (RB_RARELY(!limited || packet->spared) && !state->queue.head) {
        launch(links, channel, packet, now);
    } else if (limited && RB_RARELY(is_full(state, packet))) {
        drop_unsent(links, channel, packet, now, RB_QUEUE_FULL);
    } else if (RB_RARELY(packet->spared)) {
        push(&state->queue, packet);
    } else if (RB_RARELY(state->discipline) && is_refused(state, packet, now)) {
        drop_unsent(links, channel, packet, now, RB_QUEUE_FULL);
    } else {
        push(&state->queue, packet);
        state->frame_bytes += packet->frame_bytes;
        set_level(state, state->counters.level + 1, now);
        const channel_state *rival = rival_of(links, channel);
        if (!state->sending && !(rival && rival->sending))
            start_sending(links, channel, now, 1);
        report_level(links, channel, now);
    }
}

double rb_links_next(const rb_links *links) {
    return links->calendar.first.time;
}

RB_INLINE_CALLS void rb_links_step(rb_links *links) {
    rb_appointment next = links->calendar.first;
    double now = next.time;
    if (RB_RARELY(now >= INFINITY))
        return;
    rb_calendar_take(&links->calendar);
    if (next.slot < links->count) {
        int channel = next.slot;
        channel_state *state = &links->channels[channel];
        rb_packet *packet = pop(&state->queue);
        if (RB_USUALLY(!packet->spared)) {
            state->frame_bytes -= packet->frame_bytes;
            set_level(state, state->counters.level - 1, now);
        }
        fifo culled = RB_RARELY(state->discipline) ? cull(state, now) : (fifo){0};
        start_next(links, channel, now);
        bool shortened = !packet->spared || culled.head;
        launch(links, channel, packet, now);
        while (RB_RARELY(culled.head))
            drop_unsent(links, channel, pop(&culled), now, RB_QUEUE_FULL);
        if (shortened)
            report_level(links, channel, now);
    } else {
        int channel = next.slot - links->count;
        fifo *line = &links->channels[channel].line;
        rb_packet *packet = pop(line);
        if (line->head)
            rb_calendar_add(&links->calendar, next.slot, line->head->due);
        links->hooks.arrived(links->hooks.context, channel, packet, now);
    }
}

rb_counters rb_links_counters(const rb_links *links, int channel, double now) {
    const channel_state *state = &links->channels[channel];
    rb_counters counters = state->counters;
    integrate(&counters, state->sending, now - state->counted);
    counters.queue_bytes =
        fmax(0, state->frame_bytes + (int64_t)counters.level * state->shape.overhead_bytes);
    return counters;
}
