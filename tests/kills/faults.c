/* Loaded with LD_PRELOAD. Counts the calls that change files in one folder, and spoils one. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum fault { NONE, KILL, TORN, FULL, INTERRUPT };

static char folder[PATH_MAX];
static enum fault fault;
static int target, calls;
char trace[1 << 16]; /* A letter for each call so far. */

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

void aim(const char *watched_folder, int kind, int call) {
    snprintf(folder, sizeof folder, "%s", watched_folder);
    fault = kind, target = call, calls = 0;
}

static int is_watched(const char *path) {
    return folder[0] && !strncmp(path, folder, strlen(folder));
}

static int is_watched_descriptor(int descriptor) {
    char link[64], path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return folder[0] && readlink(link, path, sizeof path - 1) > 0 && is_watched(path);
}

/* Counts a call that is about to be made. Returns the fault that is left for it to act out. */
static enum fault count(char letter) {
    int call = __atomic_fetch_add(&calls, 1, __ATOMIC_SEQ_CST);
    if (call < (int)sizeof trace - 1) trace[call] = letter;
    if (fault == FULL) return call >= target ? FULL : NONE;
    if (call != target) return NONE;
    if (fault == KILL) raise(SIGKILL);
    if (fault == INTERRUPT) raise(SIGINT);
    return fault;
}

#define WRITE(name, parameters, ...)                                      \
    ssize_t name parameters {                                             \
        enum fault now = is_watched_descriptor(file) ? count('w') : NONE; \
        if (now == FULL) return errno = ENOSPC, -1;                       \
        if (now == TORN) size /= 2;                                       \
        ssize_t written = REAL(name)(__VA_ARGS__);                        \
        if (now == TORN) raise(SIGKILL);                                  \
        return written;                                                   \
    }

#define CHANGE(name, letter, is_counted, parameters, ...) \
    int name parameters {                                 \
        if (is_counted) count(letter);                    \
        return REAL(name)(__VA_ARGS__);                   \
    }

#define OPEN(name)                                                              \
    int name(const char *path, int flags, ...) {                                \
        va_list rest;                                                           \
        va_start(rest, flags);                                                  \
        int has_mode = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;   \
        int mode = has_mode ? va_arg(rest, int) : 0;                            \
        va_end(rest);                                                           \
        if ((flags & O_CREAT) && is_watched(path)) count('o');                  \
        return REAL(name)(path, flags, mode);                                   \
    }

WRITE(write, (int file, const void *data, size_t size), file, data, size)
WRITE(pwrite, (int file, const void *data, size_t size, off_t at), file, data, size, at)
WRITE(pwrite64, (int file, const void *data, size_t size, off64_t at), file, data, size, at)
CHANGE(ftruncate, 't', is_watched_descriptor(file), (int file, off_t size), file, size)
CHANGE(ftruncate64, 't', is_watched_descriptor(file), (int file, off64_t size), file, size)
CHANGE(fsync, 's', is_watched_descriptor(file), (int file), file)
CHANGE(fdatasync, 's', is_watched_descriptor(file), (int file), file)
CHANGE(unlink, 'u', is_watched(path), (const char *path), path)
CHANGE(unlinkat, 'u', is_watched_descriptor(in), (int in, const char *name, int how), in, name, how)
CHANGE(rename, 'r', is_watched(to), (const char *from, const char *to), from, to)
CHANGE(link, 'l', is_watched(to), (const char *from, const char *to), from, to)
OPEN(open)
OPEN(open64)
