/* Preloaded under the real spidev, gpiod and lgpio. It hands their system calls on SPI and GPIO devices to
 * kernel.py, which listens in the folder that PINEAL_KERNEL names. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define GPIO_MAGIC 0xB4
#define OPEN 0

static int starts(const char *text, const char *start) { return !strncmp(text, start, strlen(start)); }

static int connection(void) {
    static __thread int fd, pid;
    if (pid != getpid()) {
        struct sockaddr_un address = {AF_UNIX};
        snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", getenv("PINEAL_KERNEL"));
        pid = getpid();
        fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
        connect(fd, (struct sockaddr *)&address, sizeof address);
    }
    return fd;
}

/* Gives the descriptor that came with the answer, or else 0, or -1 with errno set. */
static int ask(uint64_t request, uint64_t inode, uint64_t detail, const void *sent, void *answer, size_t size) {
    uint64_t head[] = {request, inode, detail};
    int error = ENODEV, fd = 0;
    char control[CMSG_SPACE(sizeof fd)];
    struct iovec out[] = {{head, sizeof head}, {(void *)sent, size}}, in[] = {{&error, sizeof error}, {answer, size}};
    struct msghdr question = {.msg_iov = out, .msg_iovlen = 2};
    struct msghdr reply = {.msg_iov = in, .msg_iovlen = 2, .msg_control = control, .msg_controllen = sizeof control};
    if (sendmsg(connection(), &question, MSG_NOSIGNAL) > 0)
        while (recvmsg(connection(), &reply, MSG_CMSG_CLOEXEC) < 0 && errno == EINTR) {}
    if (error)
        return errno = error, -1;
    if (CMSG_FIRSTHDR(&reply))
        memcpy(&fd, CMSG_DATA(CMSG_FIRSTHDR(&reply)), sizeof fd);
    return fd;
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int permissions = va_arg(rest, int);
    va_end(rest);
    if (starts(path, "/dev/spidev") || starts(path, "/dev/gpiochip"))
        return ask(OPEN, 0, 0, path + 5, NULL, strlen(path + 5));
    return syscall(SYS_openat, AT_FDCWD, path, flags, permissions);
}
int open64(const char *path, int flags, ...) __attribute__((alias("open")));

int ioctl(int fd, unsigned long request, void *argument) {
    struct stat file;
    if ((_IOC_TYPE(request) != SPI_IOC_MAGIC && _IOC_TYPE(request) != GPIO_MAGIC) || fstat(fd, &file))
        return syscall(SYS_ioctl, fd, request, argument);
    request = (uint32_t)request;
    if (request == SPI_IOC_MESSAGE(1)) {
        struct spi_ioc_transfer *it = argument;
        uint64_t detail = (uint64_t)it->speed_hz << 32 | it->delay_usecs;
        return ask(request, file.st_ino, detail, (void *)it->tx_buf, (void *)it->rx_buf, it->len) ?: (int)it->len;
    }
    int result = ask(request, file.st_ino, 0, argument, argument, _IOC_SIZE(request));
    if (result > 0 && request == GPIO_V2_GET_LINE_IOCTL)
        ((struct gpio_v2_line_request *)argument)->fd = result;
    return result < 0 ? -1 : 0;
}

DIR *opendir(const char *path) { return REAL(opendir)(strcmp(path, "/dev") ? path : getenv("PINEAL_KERNEL")); }

/* libgpiod wants a character device whose subsystem in sysfs is gpio. */
static int look(const char *path, struct stat *file, int flags) {
    if (!starts(path, "/dev/gpiochip"))
        return fstatat(AT_FDCWD, path, file, flags);
    *file = (struct stat){.st_mode = S_IFCHR | 0660, .st_rdev = makedev(4000, 0)};
    return 0;
}
int stat(const char *path, struct stat *file) { return look(path, file, 0); }
int lstat(const char *path, struct stat *file) { return look(path, file, AT_SYMLINK_NOFOLLOW); }
int __xstat(int version, const char *path, struct stat *file) { return stat(path, file); }
int __lxstat(int version, const char *path, struct stat *file) { return lstat(path, file); }

char *realpath(const char *path, char *resolved) {
    const char *known = starts(path, "/sys/dev/char/4000:") ? "/sys/bus/gpio" : NULL;
    if (!known)
        return REAL(realpath)(path, resolved);
    return resolved ? strcpy(resolved, known) : strdup(known);
}
