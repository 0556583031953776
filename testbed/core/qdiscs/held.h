/* A frame that a qdisc holds, and a list of them. */
#pragma once
#include "../support.h"

typedef struct rb_held {
    struct rb_held *next, *previous;
    double time; /* when it is due, in a delay line; then when it joined its queue, or the kernel's */
    uint32_t id; /* the kernel's number for it, once it has been handed back */
    uint32_t length;
    uint8_t bytes[];
} rb_held;

typedef struct {
    rb_held *head, *tail;
    uint32_t packets, bytes;
} rb_list;

/* A frame leaves its queue this much earlier than it leaves the interface. */
typedef struct {
    double seconds;
    uint32_t bytes; /* that leave the interface meanwhile */
} rb_lead;

static inline rb_held *rb_held_new(const uint8_t *bytes, uint32_t length) {
    rb_held *frame = rb_allocate(sizeof *frame + length);
    frame->length = length;
    memcpy(frame->bytes, bytes, length);
    return frame;
}

/* Inserts a frame behind `previous`, or at the head if that is NULL. */
static inline void rb_list_insert(rb_list *list, rb_held *previous, rb_held *frame) {
    rb_held **link = previous ? &previous->next : &list->head;
    frame->previous = previous;
    frame->next = *link;
    *link = frame;
    *(frame->next ? &frame->next->previous : &list->tail) = frame;
    list->packets++;
    list->bytes += frame->length;
}

/* Removes the head, or returns NULL. */
static inline rb_held *rb_list_take(rb_list *list) {
    rb_held *frame = list->head;
    if (!frame)
        return NULL;
    list->head = frame->next;
    *(list->head ? &list->head->previous : &list->tail) = NULL;
    list->packets--;
    list->bytes -= frame->length;
    return frame;
}

static inline void rb_list_clear(rb_list *list) {
    while (list->head)
        free(rb_list_take(list));
}
