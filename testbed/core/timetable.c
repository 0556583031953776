#include <math.h>
#include <net/ethernet.h>

#include "support.h"
#include "timetable.h"

struct rb_timetable {
    double origin;
    uint64_t next;       /* the first turn that is unused, counted through all the rounds */
    int64_t spare_bytes; /* of the turn before that */
    size_t count;
    double times_s[];
};

rb_timetable *rb_timetable_new(const double *times_s, size_t count, double origin) {
    rb_timetable *table = rb_allocate(sizeof *table + count * sizeof *times_s);
    table->origin = origin;
    table->count = count;
    memcpy(table->times_s, times_s, count * sizeof *times_s);
    return table;
}

static double time_of(const rb_timetable *table, uint64_t turn) {
    uint64_t rounds = turn / table->count;
    return table->origin + rounds * table->times_s[table->count - 1] + table->times_s[turn % table->count];
}

static void skip_past_turns(rb_timetable *table, double now) {
    for (uint64_t leap = 1; leap;) {
        bool past = time_of(table, table->next + leap - 1) < now;
        table->next += past ? leap : 0;
        leap = past ? 2 * leap : leap / 2;
    }
}

double rb_timetable_send(rb_timetable *table, int64_t frame_bytes, double now) {
    if (!table->next || now > time_of(table, table->next - 1)) {
        table->spare_bytes = 0;
        skip_past_turns(table, now);
    }
    for (table->spare_bytes -= fmax(frame_bytes - ETH_HLEN, 1); table->spare_bytes < 0; table->next++)
        table->spare_bytes += ETH_DATA_LEN;
    return time_of(table, table->next - 1);
}
