/* A qdisc's queues: one, or one for each hash of a flow. They take turns by deficit round robin, as in
 * FQ-CoDel (RFC 8290), and each has its own state of the discipline. */
#pragma once
#include "held.h"
#include "settings.h"

typedef struct rb_queues rb_queues;
/* The settings' `flows` and kind of discipline must not change afterwards. */
rb_queues *rb_queues_new(const rb_qdisc_settings *settings, rb_qdisc_counters *counters, rb_random *random);
void rb_queues_free(rb_queues *queues);
uint32_t rb_queues_packets(const rb_queues *queues);
uint32_t rb_queues_bytes(const rb_queues *queues);
/* Asks the discipline whether a frame may enter, given the whole qdisc's backlog. It may mark the frame. */
bool rb_queues_admit(rb_queues *queues, rb_held *frame, uint32_t backlog_bytes, double idle_s, double now);
/* Takes the frame over. With `first` it goes to the head of its queue. */
void rb_queues_add(rb_queues *queues, rb_held *frame, bool first, double now);
/* NULL if none is left. The discipline judges the frame as it will be after the lead, as Linux's would. */
rb_held *rb_queues_take(rb_queues *queues, rb_lead lead, double now);
void rb_queues_drop_from_longest(rb_queues *queues);
void rb_queues_clear(rb_queues *queues);
