/* Answers probes in the simulator, so that only their replies reach Python. */
#include <math.h>

#include "sim.h"

#define STAMP_BYTES 8

static bool is_request(const rb_echo *echo, const rb_event *event) {
    return event->payload_bytes > STAMP_BYTES && (uint8_t)event->payload[0] == echo->request;
}

static void answer(const rb_echo *echo, const rb_event *event) {
    uint8_t *payload = (uint8_t *)event->payload;
    uint64_t arrived_ns = (uint64_t)rint(event->now * 1e9);
    payload[0] = echo->reply;
    for (int place = 0; place < STAMP_BYTES; place++)
        payload[event->payload_bytes - 1 - place] = (uint8_t)(arrived_ns >> 8 * place);
    int node = echo->heads[event->channel];
    rb_sim_send(echo->sim, node, event->value, -1, 0, event->payload, event->payload_bytes);
}

enum rb_stop rb_echo_run(const rb_echo *echo, double until, rb_event *event) {
    for (;;) {
        enum rb_stop stop = rb_sim_run(echo->sim, until, event);
        if (stop != RB_MESSAGE || !is_request(echo, event))
            return stop;
        answer(echo, event);
    }
}
