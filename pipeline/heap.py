"""Keeps freed memory for the next page. On a virtual machine, getting it back costs a twentieth of a page."""

import ctypes
import platform

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
KEPT_BYTES = 128 * 2**20
"""What the stages of an A4 page free between them."""
LARGEST_ON_HEAP_BYTES = 32 * 2**20
"""The most that glibc allows."""


def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, LARGEST_ON_HEAP_BYTES)
