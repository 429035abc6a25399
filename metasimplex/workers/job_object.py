"""Windows has no process groups to kill. A job object holds a program's descendants instead."""

import ctypes
from typing import Any

PROCESS_SET_QUOTA, PROCESS_TERMINATE = 0x0100, 0x0001  # published: the rights that a job needs


class JobObject:
    """Holds a process and those that it starts from now on, even once their parents are gone.

    If the system refuses, the job stays empty and ending it does nothing.
    """

    def __init__(self, pid: int) -> None:
        self._system = _kernel32()
        self._job = ctypes.c_void_p(self._system.CreateJobObjectW(None, None))
        rights = PROCESS_SET_QUOTA | PROCESS_TERMINATE
        if process := ctypes.c_void_p(self._system.OpenProcess(rights, False, pid)):
            self._system.AssignProcessToJobObject(self._job, process)
            self._system.CloseHandle(process)

    def end(self) -> None:
        if self._job:
            self._system.TerminateJobObject(self._job, 1)

    def close(self) -> None:
        job, self._job = self._job, ctypes.c_void_p()
        if job:
            self._system.CloseHandle(job)


def _kernel32() -> Any:
    system = getattr(ctypes, "WinDLL")("kernel32")  # noqa: B009
    system.CreateJobObjectW.restype = system.OpenProcess.restype = ctypes.c_void_p
    return system
