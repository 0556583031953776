#include <math.h>

#include "calendar.h"

/* With more, events would share a tick less often, but the ring would fit the caches less well. */
#define TICKS_PER_EVENT 8
#define CROWD 8
#define NO_SLOT UINT32_MAX
#define NO_TICK UINT64_MAX

/* The ring reaches at least four times as far as the mean event waits. */
static size_t words_for(size_t events) {
    size_t words = 4;
    while (64 * words < 4 * TICKS_PER_EVENT * events)
        words *= 2;
    return words;
}

static uint64_t tick_of(const rb_calendar *calendar, double time) {
    double tick = time * calendar->ticks_per_s;
    return RB_USUALLY(fabs(tick) < 0x1p62) ? (uint64_t)(int64_t)tick : NO_TICK;
}

static bool covers(const rb_calendar *calendar, uint64_t tick) {
    return tick / 64 - calendar->now_word <= calendar->word_mask;
}

static bool is_before(rb_appointment one, rb_appointment other) {
    return one.time < other.time || (one.time == other.time && one.slot < other.slot);
}

static rb_appointment listed(const rb_calendar *calendar, uint32_t slot) {
    return (rb_appointment){.time = calendar->listings[slot].time, .slot = slot};
}

/* The first word of the ring that has an event, counted from time 0, or NO_TICK. On its way it clears the
 * bits of `used_words` that are out of date. */
static RB_APART uint64_t search_words(rb_calendar *calendar) {
    uint64_t word = calendar->now_word;
    while (word - calendar->now_word <= calendar->word_mask) {
        size_t place = word & calendar->word_mask;
        uint64_t *used = &calendar->used_words[place / 64];
        uint64_t ahead = *used >> place % 64;
        if (!ahead)
            word += (calendar->word_mask & 63) + 1 - place % 64;
        else if (!(ahead & 1))
            word += __builtin_ctzll(ahead);
        else if (calendar->taken[place])
            return word;
        else
            *used &= ~(1ull << place % 64);
    }
    return NO_TICK;
}

static RB_INLINE void find_first(rb_calendar *calendar) {
    const rb_appointment *other = &calendar->others.tree[1];
    uint64_t word = calendar->now_word;
    /* One step finds nearly every event. As a branch, it would often be mispredicted. */
    word += !calendar->taken[word & calendar->word_mask];
    if (RB_USUALLY(calendar->taken[word & calendar->word_mask]) ||
        (word = search_words(calendar)) != NO_TICK) {
        uint64_t tick = 64 * word + (unsigned)__builtin_ctzll(calendar->taken[word & calendar->word_mask]);
        rb_appointment own = listed(calendar, calendar->ring[tick & calendar->tick_mask]);
        if (RB_USUALLY(own.time < other->time) || is_before(own, *other)) {
            calendar->first = own;
            calendar->first_tick = tick;
            return;
        }
    }
    calendar->first = *other;
    calendar->first_tick = NO_TICK;
}

static RB_APART void set_other(rb_calendar *calendar, size_t slot, double time) {
    rb_agenda_set(&calendar->others, slot, time);
    find_first(calendar);
}

static void empty_ring(rb_calendar *calendar) {
    for (size_t word = 0; word <= calendar->word_mask; word++) {
        for (uint64_t *bits = &calendar->taken[word]; *bits; *bits &= *bits - 1) {
            uint32_t slot = calendar->ring[64 * word + __builtin_ctzll(*bits)];
            for (; slot != NO_SLOT; slot = calendar->listings[slot].next)
                rb_agenda_set(&calendar->others, slot, calendar->listings[slot].time);
        }
    }
    memset(calendar->used_words, 0, (calendar->word_mask / 64 + 1) * sizeof(uint64_t));
    find_first(calendar);
}

/* Fits the ticks to the recent pace of events, and the ring to their number. */
static RB_APART void tune(rb_calendar *calendar) {
    double now = calendar->first.time;
    empty_ring(calendar);
    size_t events = 0;
    for (size_t slot = 0; slot < calendar->slots; slot++)
        events += calendar->others.tree[calendar->others.leaves + slot].time < INFINITY;
    calendar->word_mask = words_for(events) - 1;
    calendar->tick_mask = 64 * words_for(events) - 1;
    calendar->now_word = 0;
    if (now > calendar->tuned_s)
        calendar->ticks_per_s = TICKS_PER_EVENT * calendar->period / (now - calendar->tuned_s);
    calendar->tuned_s = now;
    /* Tuning costs time for each slot, so it is frequent only at the start. */
    if (calendar->period < 1024 + 64 * calendar->slots)
        calendar->period *= 2;
    calendar->takes_to_tuning = calendar->period;
}

rb_calendar rb_calendar_new(size_t slots) {
    size_t words = words_for(slots);
    return (rb_calendar){
        .first.time = INFINITY,
        .first_tick = NO_TICK,
        .listings = rb_allocate(slots * sizeof(rb_listing)),
        .ring = rb_allocate(64 * words * sizeof(uint32_t)),
        .taken = rb_allocate(words * sizeof(uint64_t)),
        .used_words = rb_allocate((words / 64 + 1) * sizeof(uint64_t)),
        .word_mask = words - 1,
        .tick_mask = 64 * words - 1,
        .others = rb_agenda_new(slots),
        .slots = slots,
        .period = 64,
        .takes_to_tuning = 64,
    };
}

void rb_calendar_free(rb_calendar *calendar) {
    free(calendar->listings);
    free(calendar->ring);
    free(calendar->taken);
    free(calendar->used_words);
    free(calendar->others.tree);
}

/* Adds an event to a tick that has others, unless too many of them come before it. */
static RB_APART void share_tick(rb_calendar *calendar, uint64_t tick, size_t slot, double time) {
    rb_appointment event = {.time = time, .slot = slot};
    uint32_t *link = &calendar->ring[tick & calendar->tick_mask];
    for (int passed = 0; *link != NO_SLOT && is_before(listed(calendar, *link), event); passed++) {
        if (passed == CROWD) {
            set_other(calendar, slot, time);
            return;
        }
        link = &calendar->listings[*link].next;
    }
    calendar->listings[slot] = (rb_listing){.time = time, .next = *link};
    *link = slot;
    if (is_before(event, calendar->first)) {
        calendar->first = event;
        calendar->first_tick = tick;
    }
}

void rb_calendar_add(rb_calendar *calendar, size_t slot, double time) {
    uint64_t tick = tick_of(calendar, time);
    size_t word = tick / 64 & calendar->word_mask;
    uint64_t bits = calendar->taken[word];
    if (RB_RARELY(!covers(calendar, tick))) {
        set_other(calendar, slot, time);
    } else if (RB_RARELY(bits >> tick % 64 & 1)) {
        share_tick(calendar, tick, slot, time);
    } else {
        rb_appointment event = {.time = time, .slot = slot};
        calendar->taken[word] = bits | 1ull << tick % 64;
        calendar->used_words[word / 64] |= 1ull << word % 64;
        calendar->ring[tick & calendar->tick_mask] = slot;
        calendar->listings[slot].time = time;
        calendar->listings[slot].next = NO_SLOT;
        if (RB_RARELY(time <= calendar->first.time) && is_before(event, calendar->first)) {
            calendar->first = event;
            calendar->first_tick = tick;
        }
    }
}

void rb_calendar_cancel(rb_calendar *calendar, size_t slot) {
    /* If the slot is not in the ring its listing is stale, and the search finds nothing. */
    size_t place = tick_of(calendar, calendar->listings[slot].time) & calendar->tick_mask;
    uint64_t bit = 1ull << place % 64;
    if (calendar->taken[place / 64] & bit) {
        uint32_t *link = &calendar->ring[place];
        while (*link != NO_SLOT && *link != slot)
            link = &calendar->listings[*link].next;
        if (*link == slot)
            *link = calendar->listings[slot].next;
        if (calendar->ring[place] == NO_SLOT)
            calendar->taken[place / 64] &= ~bit;
    }
    set_other(calendar, slot, INFINITY);
}

static RB_APART void take_other(rb_calendar *calendar) {
    int64_t word = (int64_t)tick_of(calendar, calendar->first.time) / 64;
    if (word > (int64_t)calendar->now_word)
        calendar->now_word = word;
    set_other(calendar, calendar->first.slot, INFINITY);
}

void rb_calendar_take(rb_calendar *calendar) {
    calendar->takes_to_tuning--;
    if (RB_RARELY(!calendar->takes_to_tuning))
        tune(calendar);
    uint64_t tick = calendar->first_tick;
    if (RB_USUALLY(tick != NO_TICK)) {
        uint32_t next = calendar->listings[calendar->first.slot].next;
        calendar->now_word = tick / 64;
        calendar->ring[tick & calendar->tick_mask] = next;
        /* The first event's tick is the lowest bit of its word. */
        uint64_t *bits = &calendar->taken[tick / 64 & calendar->word_mask];
        *bits &= *bits - (next == NO_SLOT);
        find_first(calendar);
    } else {
        take_other(calendar);
    }
}
