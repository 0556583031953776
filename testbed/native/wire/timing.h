/* Reads real clocks, and counts real delays. */

double rb_read_clock(clockid_t clock);
void rb_add_delay(rb_histogram *histogram, double real_s);
