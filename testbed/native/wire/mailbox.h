/* Letters to and from the controller, over a stream socket. No call ever waits. */

typedef struct rb_mailbox rb_mailbox;
rb_mailbox *rb_mailbox_new(int fd);
void rb_mailbox_free(rb_mailbox *mailbox);
/* Queues a letter. False if too many are waiting. Once the controller has ended, letters are thrown away. */
bool rb_mailbox_post(rb_mailbox *mailbox, rb_letter letter, const void *body);
/* Sends what the socket will take, and reads a bounded part of what has come. */
void rb_mailbox_send(rb_mailbox *mailbox);
void rb_mailbox_receive(rb_mailbox *mailbox);
/* The next whole letter that has been received, or NULL. Its body follows it, until the next receive. */
const rb_letter *rb_mailbox_take(rb_mailbox *mailbox);
struct pollfd rb_mailbox_awaits(const rb_mailbox *mailbox);
