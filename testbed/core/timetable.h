/* The times at which a link may send, as in a Mahimahi trace. Each carries 1,500 bytes of the IP packets that
 * are waiting then, and what it cannot fill is lost. */
#pragma once
#include "core.h"

typedef struct rb_timetable rb_timetable; /* `free` ends it */
rb_timetable *rb_timetable_new(const double *times_s, size_t count, double origin);
/* When a frame whose turn comes `now` will have been sent. */
double rb_timetable_send(rb_timetable *table, int64_t frame_bytes, double now);
