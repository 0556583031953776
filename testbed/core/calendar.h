/* A calendar does an agenda's job in constant time, for events that are taken in order of time.
 *
 * The near future is a ring of short ticks, each with a sorted list of events, and a bitmap finds the next
 * tick that has any. An event that is too far off, or whose tick is crowded, goes into an agenda instead. So
 * a tick's length changes only the speed, never the order: the earliest time, and then the lowest slot.
 */
#pragma once
#include "support.h"

typedef struct {
    double time;
    uint32_t next; /* the slot that follows in the same tick */
} rb_listing;

typedef struct {
    rb_appointment first; /* the earliest event; its time is infinity if there is none */
    uint64_t first_tick;  /* its tick, if it is in the ring */
    rb_listing *listings; /* by slot */
    uint32_t *ring;       /* the first slot of each tick that is taken */
    uint64_t *taken;      /* a bit for each tick, in words of 64 */
    uint64_t *used_words; /* a bit for each of those words, clear only if it is empty */
    size_t word_mask, tick_mask;
    double ticks_per_s;
    uint64_t now_word; /* where the ring starts, counted from time 0 */
    rb_agenda others;
    size_t slots;
    size_t period, takes_to_tuning; /* ticks are tuned once in `period` takes */
    double tuned_s;
} rb_calendar;

rb_calendar rb_calendar_new(size_t slots);
void rb_calendar_free(rb_calendar *calendar);
void rb_calendar_add(rb_calendar *calendar, size_t slot, double time); /* the slot has no event yet */
void rb_calendar_cancel(rb_calendar *calendar, size_t slot);           /* the slot may have none */
void rb_calendar_take(rb_calendar *calendar);                          /* removes `first`, which exists */
