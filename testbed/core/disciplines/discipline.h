/* What a queue discipline is: two questions that the link asks it. A "yes" drops the packet, or marks it.
 * Whatever the discipline, a full queue drops what comes. */
#pragma once
#include "../core.h"

/* A queue, as it is without the packet in question. */
typedef struct {
    int32_t packets;
    int64_t bytes;
    int64_t packet_bytes;
    double waited_s;     /* by the packet, in the queue */
    double idle_packets; /* how many such packets the link could have sent since the queue ran empty */
    rb_random *random;
} rb_backlog;

/* `state` starts as zeros, and lasts until the link gets another kind of discipline. */
typedef bool (*rb_question)(void *state, const rb_discipline *settings, rb_backlog queue, double now);

/* A question that is NULL is always answered no. */
typedef struct {
    size_t state_bytes;
    rb_question objects_on_entry;
    rb_question objects_at_head; /* when the packet's turn to be sent has come */
} rb_questions;

extern const rb_questions rb_red, rb_codel, rb_pie;

static inline const rb_questions *rb_questions_of(enum rb_discipline_kind kind) {
    static const rb_questions drop_tail = {0};
    static const rb_questions *const questions[] = {
        [RB_DROP_TAIL] = &drop_tail,
        [RB_RED] = &rb_red,
        [RB_CODEL] = &rb_codel,
        [RB_PIE] = &rb_pie,
    };
    return questions[kind];
}
