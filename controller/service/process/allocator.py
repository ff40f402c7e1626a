"""Keeps the C allocator from hoarding freed memory in a process that runs for months."""

import ctypes
import platform

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # from glibc's malloc.h
_LARGE_BYTES = 128 * 1024


def return_freed_memory() -> None:
    """Call it before any thread starts. It acts on the whole process, and only with glibc.

    Left alone, glibc raises its idea of a large block whenever one is freed. Later ones then come from a heap for each
    thread, where small, long-lived blocks pin them, and resident memory creeps up for weeks.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_ARENA_MAX, 1)
