/* Preloaded under the real py-spidev, in place of the kernel. /dev/spidev0.0 answers each byte with its
 * complement, and each transfer is printed. The other devices each have a fault. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static char buses[1024];
static uint8_t modes[1024];

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int permissions = va_arg(rest, int);
    va_end(rest);
    if (strncmp(path, "/dev/spidev", 11))
        return syscall(SYS_openat, AT_FDCWD, path, flags, permissions);
    char bus = path[11];
    if (bus > '2')
        return errno = bus == '3' ? EACCES : ENOENT, -1;
    int fd = syscall(SYS_openat, AT_FDCWD, path + 5, flags | O_CREAT, 0600);
    buses[fd] = bus;
    return fd;
}

int ioctl(int fd, unsigned long request, void *argument) {
    if (fd < 0 || _IOC_TYPE(request) != SPI_IOC_MAGIC)
        return syscall(SYS_ioctl, fd, request, argument);
    uint8_t *byte = argument;
    struct spi_ioc_transfer *transfer = argument;
    switch (request) {
    case SPI_IOC_RD_MODE: *byte = modes[fd]; return 0;
    case SPI_IOC_RD_BITS_PER_WORD: *byte = 8; return 0;
    case SPI_IOC_RD_MAX_SPEED_HZ: *(uint32_t *)argument = 125000000; return 0;
    case SPI_IOC_WR_MAX_SPEED_HZ: return 0;
    case SPI_IOC_WR_MODE:
        if (buses[fd] == '1' && *byte & SPI_CPHA)
            return errno = EINVAL, -1;
        modes[fd] = *byte;
        return 0;
    case SPI_IOC_MESSAGE(1):
        if (buses[fd] == '2')
            return errno = ETIMEDOUT, -1;
        for (uint32_t i = 0; i < transfer->len; i++)
            ((uint8_t *)transfer->rx_buf)[i] = ~((uint8_t *)transfer->tx_buf)[i];
        dprintf(1, "%u bytes, mode %u, %u Hz, hold %u us\n", transfer->len, modes[fd], transfer->speed_hz,
                transfer->delay_usecs);
        return transfer->len;
    }
    return errno = ENOTTY, -1;
}
