/* How the wire's thread shares the processors. All but `native` starts at zero. */
#pragma once
#include "../core.h"

typedef struct {
    double checked_real_s, checked_cpu_s, turned_real_s, gathering_s;
    uint64_t checked_steps, idle_ticks;
    bool native;
} rb_pace;

/* Call it after each turn of the loop, with the steps made so far. It may sleep, if the wire has caught up.
 */
void rb_pace_turn(rb_pace *pace, uint64_t steps, bool caught_up);
