/* Summaries of one flow's packets, for the tally. All zeros is an empty one. */
#pragma once
#include "core.h"

/* A histogram of delays in steps of 1%. It holds only the steps from the least delay to the most. */
typedef struct {
    double *counts;
    int32_t first, end;
    double least_s, most_s;
    /* The step of the latest delay, and a range of delays that it is known to hold. */
    int32_t latest;
    double low_s, high_s;
} rb_delays;
void rb_delays_add(rb_delays *delays, double delay_s, double packets);
/* A quantile of `count` histograms together, or NaN if they are empty. */
double rb_delays_quantile(const rb_delays *delays, int count, double part);

/* Packets with consecutive numbers, of which all were lost or none. */
typedef struct {
    uint32_t first, last;
    double first_sent, last_sent;
    bool lost;
} rb_stretch;

/* Packets finish out of order, so this keeps the stretches seen so far and joins them as the gaps fill. */
typedef struct {
    rb_stretch *stretches;
    size_t count, room;
    bool any_lost;
    double longest_s; /* from the first sending to the last, of the lost stretches that have been joined */
} rb_outages;
void rb_outages_add(rb_outages *outages, uint32_t seq, double sent, bool lost);
void rb_outages_join(rb_outages *outages);
