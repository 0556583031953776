#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/prctl.h>

#include "pace.h"
#include "timing.h"

static const double REVIEW_S = 0.05;
/* Real-time priority makes departures punctual, but an overloaded wire must not take a core from the host, so
 * it gives that up above this part of one. A container may refuse it; the histograms then show the cost.
 * With native switches it may take more, as no switch needs the time. */
static const double MOST_REAL_TIME = 0.6, NATIVE_MOST_REAL_TIME = 0.85;
/* Waking costs far more than a step does, so a busy wire lets steps gather, and a frame leaves up to that
 * much late. Open vSwitch would pass the batch on to the next queue as a burst, so it gets batches only when
 * the machine has no time left. It then forwards about half as much again. */
static const double BUSY_STEPS_PER_S = 50000;
static const double NATIVE_GATHER_S = 200e-6, SATURATED_GATHER_S = 500e-6;

/* The time that all processors have been idle, in ticks, or 0 if that is hidden. */
static uint64_t read_idle_ticks(void) {
    uint64_t ticks = 0;
    FILE *file = fopen("/proc/stat", "re");
    if (!file)
        return 0;
    if (fscanf(file, "cpu %*u %*u %*u %" SCNu64, &ticks) != 1)
        ticks = 0;
    fclose(file);
    return ticks;
}

static double choose_gathering_s(rb_pace *pace, bool busy) {
    uint64_t before = pace->idle_ticks;
    pace->idle_ticks = busy && !pace->native ? read_idle_ticks() : 0;
    if (before && pace->idle_ticks - before <= 1)
        return SATURATED_GATHER_S;
    return busy && pace->native ? NATIVE_GATHER_S : 0;
}

static void review(rb_pace *pace, uint64_t steps, double real_s) {
    double cpu_s = rb_read_clock(CLOCK_THREAD_CPUTIME_ID);
    double span_s = real_s - pace->checked_real_s;
    bool real_time =
        cpu_s - pace->checked_cpu_s < (pace->native ? NATIVE_MOST_REAL_TIME : MOST_REAL_TIME) * span_s;
    struct sched_param priority = {.sched_priority = real_time ? 1 : 0};
    pthread_setschedparam(pthread_self(), real_time ? SCHED_FIFO : SCHED_OTHER, &priority);
    prctl(PR_SET_TIMERSLACK, 1);
    pace->gathering_s = choose_gathering_s(pace, steps - pace->checked_steps > BUSY_STEPS_PER_S * span_s);
    pace->checked_real_s = real_s;
    pace->checked_cpu_s = cpu_s;
    pace->checked_steps = steps;
}

void rb_pace_turn(rb_pace *pace, uint64_t steps, bool caught_up) {
    double real_s = rb_read_clock(CLOCK_MONOTONIC);
    if (real_s - pace->checked_real_s >= REVIEW_S)
        review(pace, steps, real_s);
    double rest_s = caught_up ? pace->turned_real_s + pace->gathering_s - real_s : 0;
    if (rest_s > 0)
        nanosleep(&(struct timespec){.tv_nsec = rest_s * 1e9}, NULL);
    pace->turned_real_s = rest_s > 0 ? real_s + rest_s : real_s;
}
