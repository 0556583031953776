#include <math.h>

#include "timing.h"

double rb_read_clock(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

void rb_add_delay(rb_histogram *histogram, double real_s) {
    int last = sizeof histogram->bins / sizeof histogram->bins[0] - 1;
    int bin = real_s <= 1e-6 ? 0 : (int)fmin(ceil(4 * log2(real_s * 1e6)), last);
    histogram->bins[bin]++;
    histogram->sum_s += fmax(real_s, 0);
}
