#include <errno.h>
#include <net/ethernet.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <time.h>

/* These need the headers above. */
#include <linux/errqueue.h>
#include <linux/if_packet.h>
#include <linux/net_tstamp.h>
#include <linux/sockios.h>

#include "outlet.h"

enum {
    REPORTS = 32, /* the most that one system call reads */
    REPORT_BYTES = 192,
};

rb_outlet rb_outlet_new(int fd, int ifindex) {
    /* Turning the timestamps off and on restarts their numbers. */
    int off = 0, on = SOF_TIMESTAMPING_TX_SOFTWARE | SOF_TIMESTAMPING_OPT_ID | SOF_TIMESTAMPING_OPT_TSONLY;
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPING, &off, sizeof off);
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPING, &on, sizeof on);
    rb_outlet outlet = {.fd = fd, .ifindex = ifindex};
    rb_outlet_reap(&outlet, 0);
    return outlet;
}

int rb_outlet_send(rb_outlet *outlet, rb_held *frame, double now) {
    struct sockaddr_ll to = {.sll_family = AF_PACKET, .sll_ifindex = outlet->ifindex};
    memcpy(&to.sll_protocol, frame->bytes + 2 * ETH_ALEN, sizeof to.sll_protocol);
    if (sendto(outlet->fd, frame->bytes, frame->length, MSG_DONTWAIT, (struct sockaddr *)&to, sizeof to) <
        0) {
        outlet->next_id += errno == ENOBUFS; /* it had a number by the time that a qdisc dropped it */
        return errno;
    }
    frame->id = outlet->next_id++;
    frame->time = now;
    rb_list_insert(&outlet->waiting, outlet->waiting.tail, frame);
    return 0;
}

/* A frame's departure stands for the earlier ones' too, since reports can be lost. */
static void read_report(rb_outlet *outlet, struct msghdr *report, double now) {
    for (struct cmsghdr *part = CMSG_FIRSTHDR(report); part; part = CMSG_NXTHDR(report, part)) {
        if (part->cmsg_level != SOL_PACKET || part->cmsg_type != PACKET_TX_TIMESTAMP)
            continue;
        struct sock_extended_err about;
        memcpy(&about, CMSG_DATA(part), sizeof about);
        while (outlet->waiting.head && (int32_t)(about.ee_data - outlet->waiting.head->id) >= 0) {
            double waited_s = now - outlet->waiting.head->time;
            outlet->lead = waited_s > 0 ? (rb_lead){waited_s, outlet->waiting.bytes} : (rb_lead){0};
            free(rb_list_take(&outlet->waiting));
        }
    }
}

uint32_t rb_outlet_reap(rb_outlet *outlet, double now) {
    uint32_t before = outlet->waiting.packets;
    _Alignas(struct cmsghdr) uint8_t room[REPORTS][REPORT_BYTES];
    struct mmsghdr reports[REPORTS];
    for (int count = REPORTS; count == REPORTS;) {
        for (int at = 0; at < REPORTS; at++)
            reports[at].msg_hdr = (struct msghdr){.msg_control = room[at], .msg_controllen = REPORT_BYTES};
        count = recvmmsg(outlet->fd, reports, REPORTS, MSG_ERRQUEUE | MSG_DONTWAIT, NULL);
        for (int at = 0; at < count; at++)
            read_report(outlet, &reports[at].msg_hdr, now);
    }
    /* Frames that the kernel flushes, or diverts again further down, are never reported. */
    int charged_bytes;
    if (outlet->waiting.head && !ioctl(outlet->fd, SIOCOUTQ, &charged_bytes) && !charged_bytes)
        rb_list_clear(&outlet->waiting);
    return before - outlet->waiting.packets;
}
