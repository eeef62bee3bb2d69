"""Making glibc keep freed memory.

Otherwise every temporary array of a batch is mapped afresh, which more than doubles a step's time.
"""

import ctypes
import platform

import numpy as np

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # from malloc.h
_LARGEST = 32 * 2**20  # bytes; where glibc's own adjustment of the mmap threshold ends


def keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops handing smaller ones back to the system."""
    np.empty(30 * 2**20, np.uint8)


def pin_malloc_thresholds() -> None:
    """Set the thresholds that `keep_freed_memory` leads glibc to in an ordinary process.

    Dask's nanny sets MALLOC_TRIM_THRESHOLD_, which turns that adjustment off (mallopt(3)).
    The padding keeps the heaps of threads, which glibc unmaps whatever the trim threshold is.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST)
        mallopt(_M_TOP_PAD, 2 * _LARGEST)
