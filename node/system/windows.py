"""What Windows does in another way than POSIX: process groups, renaming, and crashes."""

import errno
import sys
import time
from pathlib import Path
from typing import Final

CREATE_SUSPENDED: Final = 0x4
KILL_ON_JOB_CLOSE: Final = 0x2000
DIE_ON_UNHANDLED_EXCEPTION: Final = 0x400  # Or else a crash waits for a click in a dialog.
EXTENDED_LIMIT_INFORMATION: Final = 9
PROCESS_SET_QUOTA_AND_TERMINATE: Final = 0x101
READER_PATIENCE_S: Final = 2.0
CRASHES_IN_WORDS: Final = {
    0xC0000005: "an access violation",
    0xC000001D: "an illegal instruction",
    0xC0000094: "an arithmetic fault",
    0xC00000FD: "a stack overflow",
    0xC0000409: "an abort",
}


def replace(source: Path, target: Path) -> None:
    """`Path.replace`. Windows refuses that while a reader or a virus scanner has either open."""
    deadline = time.monotonic() + READER_PATIENCE_S
    while True:
        try:
            source.replace(target)
        except PermissionError:
            if sys.platform != "win32" or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
        else:
            return


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _kernel32: Final = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel32.CreateJobObjectW.restype = _kernel32.OpenProcess.restype = wintypes.HANDLE

    class _Limits(ctypes.Structure):
        """`JOBOBJECT_EXTENDED_LIMIT_INFORMATION`, on a 64-bit system."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("other_limits", ctypes.c_byte * 124),
        )

    class JobObject:
        """A process and all that it starts. They end with this object, or with our own process."""

        def __init__(self, pid: int) -> None:
            """Take in a process that was created suspended, and let it run. Raises OSError."""
            import psutil

            self._handle = wintypes.HANDLE(_checked(_kernel32.CreateJobObjectW(None, None)))
            try:
                self._set_limits()
                self._assign(pid)
                psutil.Process(pid).resume()
            except (OSError, psutil.Error) as error:
                self.close()
                raise OSError(errno.EPERM, f"no job object would take it: {error}") from None

        def kill(self) -> None:
            _kernel32.TerminateJobObject(self._handle, 1)

        def close(self) -> None:
            handle, self._handle = self._handle, wintypes.HANDLE()
            _kernel32.CloseHandle(handle)

        def _set_limits(self) -> None:
            limits = _Limits(flags=KILL_ON_JOB_CLOSE | DIE_ON_UNHANDLED_EXCEPTION)
            setting = EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
            _checked(_kernel32.SetInformationJobObject(self._handle, *setting))

        def _assign(self, pid: int) -> None:
            opened = _kernel32.OpenProcess(PROCESS_SET_QUOTA_AND_TERMINATE, False, pid)
            process = wintypes.HANDLE(_checked(opened))
            try:
                _checked(_kernel32.AssignProcessToJobObject(self._handle, process))
            finally:
                _kernel32.CloseHandle(process)

    def _checked(result: int | None) -> int:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result
