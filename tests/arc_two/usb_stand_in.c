/* Takes the place of pyarc2's USB library, and hands every call to stand_in.py over a socket.
 *
 * A request is three uint32 (what, an address, a size), and then that many bytes if it is a write.
 * A reply is an int32 status and, for a read, that many bytes.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

enum { ENUMERATE, OPEN, CLOSE, PROGRAM, READ, WRITE };
static int board = -1;

static int transfer(void *data, size_t size, int sending) {
    for (char *at = data; size;) {
        ssize_t done = sending ? send(board, at, size, MSG_NOSIGNAL) : recv(board, at, size, 0);
        if (done <= 0) return 1;
        at += done;
        size -= done;
    }
    return 0;
}

static int ask(uint32_t what, uint32_t address, void *data, uint32_t size) {
    if (board < 0) {
        struct sockaddr_un place = {.sun_family = AF_UNIX};
        strncpy(place.sun_path, getenv("STAND_IN_SOCKET"), sizeof place.sun_path - 1);
        board = socket(AF_UNIX, SOCK_STREAM, 0);
        if (connect(board, (struct sockaddr *)&place, sizeof place)) return 1;
    }
    uint32_t request[] = {what, address, size};
    int32_t status;
    int sends = what == WRITE || what == PROGRAM;
    if (transfer(request, sizeof request, 1) || (sends && transfer(data, size, 1))) return 1;
    if (transfer(&status, sizeof status, 0)) return 1;
    return status || sends ? status : transfer(data, size, 0);
}

int BlInit(void) { return 0; }
int BlCleanup(void) { return 0; }
int BlSetLogLevel(int level) { return 0; }
int BlEnumerate(uint16_t vendor, uint16_t product, int *count) { return ask(ENUMERATE, 0, count, 4); }
int BlOpen(int id, int *handle) { return ask(OPEN, id, handle, 4); }
int BlClose(int handle) { return ask(CLOSE, 0, NULL, 0); }
int BlProgramFpgaFromBin(int handle, char *path) { return ask(PROGRAM, 0, path, strlen(path)); }
int BlReadRegister(int handle, unsigned at, unsigned *value) { return ask(READ, at, value, 4); }
int BlReadBlock(int handle, unsigned at, void *data, int size, int flags) { return ask(READ, at, data, size); }
int BlWriteBlock(int handle, unsigned at, void *data, int size, int flags) { return ask(WRITE, at, data, size); }
void BlGetLastErrorText(int code, char *text) { strcpy(text, "the stand-in failed"); }

/* The library sleeps for milliseconds at each call. Here its sleeps only move its clock on. */
static int64_t skipped;  /* ns */

int clock_gettime(clockid_t clock, struct timespec *now) {
    static int (*real)(clockid_t, struct timespec *);
    if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
    int status = real(clock, now);
    if (clock == CLOCK_MONOTONIC) {
        int64_t nanos = now->tv_nsec + skipped;
        now->tv_sec += nanos / 1000000000;
        now->tv_nsec = nanos % 1000000000;
    }
    return status;
}

int nanosleep(const struct timespec *wanted, struct timespec *left) {
    skipped += wanted->tv_sec * 1000000000 + wanted->tv_nsec;
    return 0;
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *wanted, struct timespec *left) {
    return flags ? 0 : nanosleep(wanted, left);
}
