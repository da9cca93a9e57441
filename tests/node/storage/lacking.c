/* For LD_PRELOAD: makes system calls fail as they do on network file systems.

   NO_FLOCK=ERRNO    flock and fcntl's locks fail so, and hard links and chmod give EPERM
   NO_SOCKETS=PATH   binding a Unix socket beneath that path gives EPERM
   NO_FOLDER_SYNC=1  fsync on a folder gives EINVAL
   HOST_NAME=NAME    the host has that name */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#define REAL(name) ((int (*)())dlsym(RTLD_NEXT, #name))
#define FAIL_IF(condition, number) if (condition) return errno = (number), -1
#define NO_FLOCK getenv("NO_FLOCK")

int flock(int file, int how) {
    FAIL_IF(NO_FLOCK, atoi(NO_FLOCK));
    return REAL(flock)(file, how);
}

int fcntl64(int file, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int is_lock = command == F_SETLK || command == F_SETLKW || command == F_OFD_SETLK;
    FAIL_IF(NO_FLOCK && is_lock, atoi(NO_FLOCK));
    return REAL(fcntl64)(file, command, argument);
}

int link(const char *old, const char *new) {
    FAIL_IF(NO_FLOCK, EPERM);
    return REAL(link)(old, new);
}

int linkat(int from, const char *old, int to, const char *new, int flags) {
    FAIL_IF(NO_FLOCK, EPERM);
    return REAL(linkat)(from, old, to, new, flags);
}

int chmod(const char *path, mode_t mode) {
    FAIL_IF(NO_FLOCK, EPERM);
    return REAL(chmod)(path, mode);
}

int fchmod(int file, mode_t mode) {
    FAIL_IF(NO_FLOCK, EPERM);
    return REAL(fchmod)(file, mode);
}

int bind(int file, const struct sockaddr *address, socklen_t size) {
    const char *top = getenv("NO_SOCKETS"), *path = ((struct sockaddr_un *)address)->sun_path;
    FAIL_IF(top && address->sa_family == AF_UNIX && !strncmp(path, top, strlen(top)), EPERM);
    return REAL(bind)(file, address, size);
}

int fsync(int file) {
    struct stat status;
    FAIL_IF(getenv("NO_FOLDER_SYNC") && !fstat(file, &status) && S_ISDIR(status.st_mode), EINVAL);
    return REAL(fsync)(file);
}

int gethostname(char *name, size_t size) {
    if (!getenv("HOST_NAME")) return REAL(gethostname)(name, size);
    strncpy(name, getenv("HOST_NAME"), size);
    return 0;
}
