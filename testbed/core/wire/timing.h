/* Reads real clocks, and counts real delays. */
#pragma once
#include <time.h>

#include "wire.h"

double rb_read_clock(clockid_t clock);
void rb_add_delay(rb_histogram *histogram, double real_s);

/* The links' clock. It starts when the wire is made, and runs `time_scale` times slower than real time. */
typedef struct {
    double made_real_s, time_scale;
    double origin; /* the experiment's time 0 */
} rb_clock;

static inline double rb_to_real(const rb_clock *clock, double time) {
    return clock->made_real_s + time * clock->time_scale;
}

static inline double rb_from_real(const rb_clock *clock, double real_s) {
    return (real_s - clock->made_real_s) / clock->time_scale;
}
