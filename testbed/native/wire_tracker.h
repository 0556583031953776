/* Follows each data packet from the frames that the wire sees, and logs how it ends. */

typedef struct rb_tracker rb_tracker;
typedef struct { uint32_t flow, seq; } rb_packet_id;

rb_tracker *rb_tracker_new(int nodes, rb_log *log);
void rb_tracker_free(rb_tracker *tracker);
void rb_tracker_sent(rb_tracker *tracker, rb_packet_id id, int node, double now);
/* Both return the time since the packet was last seen, or a negative number for an unknown packet. */
double rb_tracker_enter(rb_tracker *tracker, rb_packet_id id, int channel, uint32_t state, double now);
double rb_tracker_end(rb_tracker *tracker, rb_packet_id id, enum rb_fate fate, double now);
void rb_tracker_leave(rb_tracker *tracker, rb_packet_id id, int node, double now);
/* A switch drops what it sends to a dead port without a word, so those losses are the network's. A port
 * that comes up still counts as dead for the packets that reach its switch before `settled`. */
void rb_tracker_port(rb_tracker *tracker, int node, bool up, double settled);
/* Ends, as dropped, the packets that came to a channel (or with -1 to any switch) before a time. */
void rb_tracker_expire(rb_tracker *tracker, int channel, double before, double now);
void rb_tracker_finish(rb_tracker *tracker, double now);
uint64_t rb_tracker_in_flight(const rb_tracker *tracker);
uint64_t rb_tracker_vanished(const rb_tracker *tracker);
