/* Preloaded into a host, this fails one call that would change a file under $FAIL_FOLDER.
 *
 * $FAIL_COUNTER is a file of eight bytes that counts those calls, across processes. Call number
 * $FAIL_NUMBER gets the error $FAIL_ERRNO. A write that fails puts half of its bytes there first. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static long *counter;

__attribute__((constructor)) static void map_counter(void) {
    int file = open(getenv("FAIL_COUNTER"), O_RDWR);
    counter = mmap(NULL, sizeof *counter, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
}

static int path_fails(const char *path) {
    const char *folder = getenv("FAIL_FOLDER");
    return strncmp(path, folder, strlen(folder)) == 0 &&
           __atomic_add_fetch(counter, 1, __ATOMIC_SEQ_CST) == atol(getenv("FAIL_NUMBER"));
}

static int file_fails(int file) {
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return readlink(link, path, sizeof path - 1) > 0 && path_fails(path);
}

static int failure(void) {
    errno = atoi(getenv("FAIL_ERRNO"));
    return -1;
}

ssize_t write(int file, const void *bytes, size_t length) {
    int fails = file_fails(file);
    ssize_t written = REAL(write)(file, bytes, fails ? length / 2 : length);
    return fails ? failure() : written;
}

ssize_t pwrite64(int file, const void *bytes, size_t length, off64_t offset) {
    int fails = file_fails(file);
    ssize_t written = REAL(pwrite64)(file, bytes, fails ? length / 2 : length, offset);
    return fails ? failure() : written;
}

int ftruncate64(int file, off64_t length) {
    return file_fails(file) ? failure() : REAL(ftruncate64)(file, length);
}

int fsync(int file) {
    return file_fails(file) ? failure() : REAL(fsync)(file);
}

int fdatasync(int file) {
    return file_fails(file) ? failure() : REAL(fdatasync)(file);
}

int sync_file_range(int file, off64_t offset, off64_t length, unsigned flags) {
    return file_fails(file) ? failure() : REAL(sync_file_range)(file, offset, length, flags);
}

int rename(const char *from, const char *to) {
    return path_fails(from) ? failure() : REAL(rename)(from, to);
}

int unlink(const char *path) {
    return path_fails(path) ? failure() : REAL(unlink)(path);
}
