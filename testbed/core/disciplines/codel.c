/* CoDel, from Nichols, Jacobson, McGregor and Iyengar: Controlled Delay Active Queue Management (RFC 8289).
 */
#include <math.h>

#include "discipline.h"

/* An episode that begins within this many intervals of the last one goes on at that one's pace. */
#define REMEMBERED_INTERVALS 16

typedef struct {
    double standing_at; /* when the wait will have been above the target for an interval, or 0 */
    double next_at;     /* of the episode's next objection */
    uint32_t count, count_at_start;
    int64_t largest_bytes;
    bool in_episode;
} codel_state;

static bool is_standing(codel_state *codel, const rb_discipline *settings, rb_backlog queue, double now) {
    if (queue.packet_bytes > codel->largest_bytes)
        codel->largest_bytes = queue.packet_bytes;
    /* On a slow link one packet alone outlasts the target, and a drop would only leave the link idle. */
    if (queue.waited_s < settings->target_s || queue.bytes <= codel->largest_bytes)
        codel->standing_at = 0;
    else if (!codel->standing_at)
        codel->standing_at = now + settings->interval_s;
    return codel->standing_at && now >= codel->standing_at;
}

static bool objects_at_head(void *state, const rb_discipline *settings, rb_backlog queue, double now) {
    codel_state *codel = state;
    bool was_in_episode = codel->in_episode;
    codel->in_episode = is_standing(codel, settings, queue, now);
    if (!codel->in_episode || (was_in_episode && now < codel->next_at))
        return false;
    if (was_in_episode) {
        codel->count++;
    } else {
        uint32_t last_needed = codel->count - codel->count_at_start;
        bool recent = now - codel->next_at < REMEMBERED_INTERVALS * settings->interval_s;
        codel->count = codel->count_at_start = last_needed > 1 && recent ? last_needed : 1;
        codel->next_at = now;
    }
    codel->next_at += settings->interval_s / sqrt(codel->count);
    return true;
}

const rb_questions rb_codel = {.state_bytes = sizeof(codel_state), .objects_at_head = objects_at_head};
