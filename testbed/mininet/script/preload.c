/* Every program in a script's sandbox loads this library first.
 *
 * It takes netlink requests about traffic control to routebed (tc/proxy.py), which answers in the kernel's
 * place. It also lets programs have the large socket buffers that Mininet would have allowed on the machine,
 * and keeps the parameters of the machine's modules out of each new /sys.
 */
#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <linux/rtnetlink.h>

#define PROXY_PORT 0x72627463 /* the netlink port from which routebed answers */
#define NEXT(name)                                                                                           \
    ({                                                                                                       \
        static __typeof__(name) *found;                                                                      \
        found ? found : (found = dlsym(RTLD_NEXT, #name));                                                   \
    })

static bool has_option(int fd, int name, int wanted) {
    int value;
    return !getsockopt(fd, SOL_SOCKET, name, &value, &(socklen_t){sizeof value}) && value == wanted;
}

static bool is_for_proxy(int fd, const void *bytes, size_t length) {
    struct nlmsghdr head;
    if (!bytes || length < sizeof head)
        return false;
    memcpy(&head, bytes, sizeof head);
    return head.nlmsg_type >= RTM_NEWQDISC && head.nlmsg_type <= RTM_GETTFILTER &&
           has_option(fd, SO_DOMAIN, AF_NETLINK) && has_option(fd, SO_PROTOCOL, NETLINK_ROUTE) &&
           getenv("ROUTEBED_TC");
}

/* Sends the request together with its socket, and returns once the answers wait on that socket. */
static ssize_t ask_proxy(int fd, struct iovec *parts, size_t count) {
    /* The socket needs an address, and one that is connected to the kernel hears nobody else. */
    (void)!bind(fd, (struct sockaddr *)&(struct sockaddr_nl){.nl_family = AF_NETLINK},
                sizeof(struct sockaddr_nl));
    (void)!connect(fd, &(struct sockaddr){.sa_family = AF_UNSPEC}, sizeof(struct sockaddr));
    struct sockaddr_un proxy = {.sun_family = AF_UNIX};
    strncpy(proxy.sun_path, getenv("ROUTEBED_TC"), sizeof proxy.sun_path - 1);
    _Alignas(struct cmsghdr) char room[CMSG_SPACE(sizeof fd)] = {0};
    struct msghdr request = {
        .msg_iov = parts, .msg_iovlen = count, .msg_control = room, .msg_controllen = sizeof room};
    struct cmsghdr *rights = CMSG_FIRSTHDR(&request);
    *rights =
        (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), &fd, sizeof fd);
    int line = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (line < 0)
        return -1;
    ssize_t sent = -1;
    if (!TEMP_FAILURE_RETRY(connect(line, (struct sockaddr *)&proxy, sizeof proxy)))
        sent = TEMP_FAILURE_RETRY(NEXT(sendmsg)(line, &request, MSG_NOSIGNAL));
    if (sent >= 0)
        TEMP_FAILURE_RETRY(read(line, room, 1));
    close(line);
    return sent;
}

ssize_t sendmsg(int fd, const struct msghdr *message, int flags) {
    if (message->msg_iovlen && is_for_proxy(fd, message->msg_iov->iov_base, message->msg_iov->iov_len))
        return ask_proxy(fd, message->msg_iov, message->msg_iovlen);
    return NEXT(sendmsg)(fd, message, flags);
}

ssize_t sendto(int fd, const void *bytes, size_t length, int flags, __CONST_SOCKADDR_ARG to, socklen_t size) {
    if (is_for_proxy(fd, bytes, length))
        return ask_proxy(fd, &(struct iovec){(void *)bytes, length}, 1);
    return NEXT(sendto)(fd, bytes, length, flags, to, size);
}

ssize_t send(int fd, const void *bytes, size_t length, int flags) {
    return sendto(fd, bytes, length, flags, (struct sockaddr *)NULL, 0);
}

/* tc ignores answers that do not come from the kernel's port, 0. */
ssize_t recvmsg(int fd, struct msghdr *message, int flags) {
    socklen_t room = message->msg_namelen;
    ssize_t length = NEXT(recvmsg)(fd, message, flags);
    struct sockaddr_nl *from = message->msg_name;
    if (length >= 0 && from && room >= sizeof *from && message->msg_namelen == sizeof *from &&
        from->nl_family == AF_NETLINK && from->nl_pid == PROXY_PORT)
        from->nl_pid = 0;
    return length;
}

int setsockopt(int fd, int level, int name, const void *value, socklen_t size) {
    int forced = name == SO_RCVBUF ? SO_RCVBUFFORCE : name == SO_SNDBUF ? SO_SNDBUFFORCE : 0;
    if (level == SOL_SOCKET && forced && !NEXT(setsockopt)(fd, level, forced, value, size))
        return 0;
    return NEXT(setsockopt)(fd, level, name, value, size);
}

int mount(const char *source, const char *target, const char *kind, unsigned long flags, const void *data) {
    int status = NEXT(mount)(source, target, kind, flags, data);
    const char *guarded = getenv("ROUTEBED_MODULES");
    if (!status && guarded && kind && !strcmp(kind, "sysfs") && !strcmp(target, "/sys"))
        NEXT(mount)(guarded, "/sys/module", NULL, MS_BIND | MS_REC, NULL);
    return status;
}
