/* Stamps the frames that go to Open vSwitch with the tags that its select groups hash on.
 *
 * A frame gets a random tag. Where its entry keeps flowlets it gets its flowlet's tag, since OpenFlow cannot
 * time so short a gap. The controller writes those entries' gaps, as the letters of mail.h. */

typedef struct rb_stamper rb_stamper;

/* `config` must outlive the stamper. `stamps` are source addresses, one for each bucket of a group. */
rb_stamper *rb_stamper_new(const rb_wire_config *config, const uint64_t *stamps, int count);
void rb_stamper_free(rb_stamper *stamper);
struct pollfd rb_stamper_awaits(const rb_stamper *stamper);
void rb_stamper_read_mail(rb_stamper *stamper);
/* The packet has come by `channel` to the switch `node`. */
void rb_stamper_stamp(rb_stamper *stamper, wire_packet *packet, int channel, int node, double now);
