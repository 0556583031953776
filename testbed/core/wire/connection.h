/* Messages to and from the controller, over a stream socket. No call ever waits. */
#pragma once
#include <poll.h>

#include "southbound.h"

typedef struct rb_connection rb_connection;
rb_connection *rb_connection_new(int fd);
void rb_connection_free(rb_connection *connection);
/* Queues a message. False if too many are waiting. Once the controller has ended, messages are thrown away.
 */
bool rb_connection_queue(rb_connection *connection, rb_message message, const void *body);
/* Sends what the socket will take, and reads a bounded part of what has come. */
void rb_connection_send(rb_connection *connection);
void rb_connection_receive(rb_connection *connection);
/* The next whole message that has been received, or NULL. Its body follows it, until the next receive. */
const rb_message *rb_connection_take(rb_connection *connection);
struct pollfd rb_connection_awaits(const rb_connection *connection);
