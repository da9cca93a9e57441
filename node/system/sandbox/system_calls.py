"""The system calls that a confined process may make. Any other fails with EPERM.

It is a list of what is allowed, so a call that Linux gains later is refused. Those left out include
all that make a socket, a process, shared memory or a namespace, and all that change a file's mode,
owner, times or attributes, which Landlock does not govern.
"""

import contextlib
import errno
import os
from collections.abc import Iterator
from typing import Any, Final

from treeswarm.node.system.sandbox import UnavailableError

ALLOWED: Final = """
    read readv pread64 write writev pwrite64 lseek sendfile close dup dup2 dup3 pipe pipe2
    fsync fdatasync ftruncate flock poll ppoll select pselect6
    stat lstat fstat newfstatat statx access faccessat faccessat2 readlink readlinkat
    getdents64 getcwd chdir fchdir umask
    mkdir mkdirat rmdir unlink unlinkat rename renameat link linkat
    brk munmap mremap mprotect msync
    futex set_robust_list set_tid_address rseq sched_yield sched_getaffinity getcpu exit exit_group
    rt_sigaction rt_sigprocmask rt_sigreturn rt_sigpending rt_sigsuspend rt_sigtimedwait
    sigaltstack restart_syscall pause alarm setitimer getitimer
    clock_gettime clock_getres clock_nanosleep nanosleep gettimeofday time times getrusage
    getpid getppid gettid getpgrp getuid geteuid getgid getegid getrlimit getrandom uname sysinfo
"""
# The C library falls back on an older call only if it is told that these do not exist. Their
# flags lie in memory, where a filter cannot read them.
ABSENT: Final = ("clone3", "openat2")
MACHINES: Final = ("x86_64", "aarch64")  # Others order arguments, or number flags, differently.

THREAD: Final = 0x100 | 0x400 | 0x10000  # CLONE_VM, CLONE_FILES and CLONE_THREAD.
NAMESPACES: Final = 0x7E020000  # Every CLONE_NEW* that `clone` takes.
MAP_SHARED, MAP_ANONYMOUS, MAP_HUGETLB = 0x1, 0x20, 0x40000
MADV_DONTNEED, MADV_FREE, MADV_HUGEPAGE, MADV_NOHUGEPAGE = 4, 8, 14, 15


def allow_list() -> Any:
    """A filter that is not in force yet. Raises UnavailableError or OSError."""
    if (machine := os.uname().machine) not in MACHINES:
        raise UnavailableError(f"confinement is for {' and '.join(MACHINES)}, not {machine}")
    try:
        import pyseccomp as seccomp
    except ImportError:
        raise UnavailableError("the Python package `pyseccomp` is not installed") from None
    except RuntimeError:
        raise UnavailableError(
            "libseccomp is not installed: its package is libseccomp2 or libseccomp"
        ) from None

    calls = seccomp.SyscallFilter(seccomp.ERRNO(errno.EPERM))
    calls.set_attr(seccomp.Attr.ACT_BADARCH, seccomp.KILL_PROCESS)
    with contextlib.suppress(OSError):  # Before 5.16, Linux would slow every store and load.
        calls.set_attr(seccomp.Attr.CTL_SSB, 1)
    rules: list[tuple[int, str, list[Any]]] = []
    rules += [(seccomp.ERRNO(errno.ENOSYS), name, []) for name in ABSENT]
    rules += [(seccomp.ALLOW, name, []) for name in ALLOWED.split()]
    rules += [(seccomp.ALLOW, name, tests) for name, *tests in _allowed_if(seccomp)]
    for action, name, tests in rules:
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, name) >= 0:  # ARM lacks the older ones.
            calls.add_rule(action, name, *tests)
    return calls


def enforce(calls: Any) -> None:
    try:
        calls.load()
    except OSError as error:
        raise UnavailableError(f"seccomp filters are not available ({error.strerror})") from None


def _allowed_if(seccomp: Any) -> Iterator[tuple[Any, ...]]:
    """Calls, each with the tests that its arguments must pass."""
    import fcntl
    import termios

    def equal(argument: int, value: int) -> Any:
        return seccomp.Arg(argument, seccomp.EQ, value)

    def bits(argument: int, mask: int, value: int) -> Any:
        return seccomp.Arg(argument, seccomp.MASKED_EQ, mask, value)

    # With one address space and one table of files, each limit is a limit on the whole.
    yield "clone", bits(0, THREAD | NAMESPACES, THREAD)
    # Shared anonymous pages would stay in memory when all but one of them are unmapped.
    yield "mmap", bits(3, MAP_SHARED | MAP_HUGETLB, 0)
    yield "mmap", bits(3, MAP_ANONYMOUS | MAP_HUGETLB, 0)
    for advice in (MADV_DONTNEED, MADV_FREE, MADV_HUGEPAGE, MADV_NOHUGEPAGE):
        yield "madvise", equal(2, advice)

    for name in ("kill", "tgkill"):
        yield name, equal(0, os.getpid())
    yield "setpriority", equal(0, os.PRIO_PROCESS), equal(1, 0)
    yield "prlimit64", equal(0, 0), equal(2, 0)  # It only reads its own.

    # Before Linux 6.2, Landlock lets O_TRUNC empty a file that is not opened for writing.
    for name, flags in (("open", 1), ("openat", 2)):
        yield name, bits(flags, os.O_TRUNC, 0)
        yield name, bits(flags, os.O_ACCMODE, os.O_WRONLY)
        yield name, bits(flags, os.O_ACCMODE, os.O_RDWR)
    # Not F_SETOWN, which would have the kernel signal another process.
    for command in ("F_DUPFD", "F_DUPFD_CLOEXEC", "F_GETFD", "F_SETFD", "F_GETFL", "F_SETFL"):
        yield "fcntl", equal(1, getattr(fcntl, command))
    for request in (termios.FIOCLEX, termios.FIONCLEX, termios.FIONBIO):
        yield "ioctl", equal(1, request)
