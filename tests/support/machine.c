// Preloaded into a server under test, to give it a wrong clock or a disk that hangs.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

// The file that FAULTS_FILE names, which the test writes while the server runs.
struct faults {
    int64_t skew_seconds;
    int64_t is_disk_hung;
};

static struct faults none;
static volatile struct faults *faults = &none;
static int64_t offset_seconds;
static int (*true_clock)(clockid_t, struct timespec *);

__attribute__((constructor)) static void start(void) {
    true_clock = dlsym(RTLD_NEXT, "clock_gettime");
    offset_seconds = atoll(getenv("FAULTS_CLOCK_OFFSET"));
    int file = open(getenv("FAULTS_FILE"), O_RDWR | O_CREAT, 0600);
    if (ftruncate(file, sizeof none) != 0) abort();
    faults = mmap(NULL, sizeof none, PROT_READ, MAP_SHARED, file, 0);
    close(file);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = true_clock ? true_clock(clock, time) : syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += offset_seconds + faults->skew_seconds;
    return result;
}

static int sync_when_able(long call, int file) {
    while (faults->is_disk_hung) usleep(10000);
    return syscall(call, file);
}

int fsync(int file) { return sync_when_able(SYS_fsync, file); }

int fdatasync(int file) { return sync_when_able(SYS_fdatasync, file); }
