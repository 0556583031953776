#include "flowlets.h"
#include "support.h"

static rb_flowlet *find(const rb_flowlets *flowlets, int node, uint64_t flow) {
    for (size_t at = rb_random_new(flow, node).state >> 16;; at++) {
        rb_flowlet *cell = &flowlets->cells[at % flowlets->size];
        if (!cell->until || (cell->flow == flow && cell->node == node))
            return cell;
    }
}

/* Forgets the flowlets that have ended, so that memory follows the flows at one time and not all so far. */
static void make_room(rb_flowlets *flowlets, double now) {
    rb_flowlets old = *flowlets;
    flowlets->used = 0;
    for (size_t at = 0; at < old.size; at++)
        flowlets->used += old.cells[at].until && old.cells[at].until >= now;
    flowlets->size = 4 * flowlets->used + 64;
    flowlets->cells = rb_allocate(flowlets->size * sizeof(rb_flowlet));
    for (size_t at = 0; at < old.size; at++)
        if (old.cells[at].until && old.cells[at].until >= now)
            *find(flowlets, old.cells[at].node, old.cells[at].flow) = old.cells[at];
    free(old.cells);
}

double rb_flowlets_draw(rb_flowlets *flowlets, int node, uint64_t flow, double gap_s, rb_random *random,
                        double now) {
    if (2 * flowlets->used >= flowlets->size)
        make_room(flowlets, now);
    rb_flowlet *cell = find(flowlets, node, flow);
    flowlets->used += !cell->until;
    if (!cell->until || now > cell->until)
        *cell = (rb_flowlet){.flow = flow, .node = node, .draw = rb_random_uniform(random)};
    cell->until = now + gap_s;
    return cell->draw;
}
