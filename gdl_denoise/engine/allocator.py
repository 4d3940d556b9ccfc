"""Have the C library keep freed arrays for the next ones. It would give each back, and each new one would fault in."""

import ctypes
import functools
import sys

# Parameters of `mallopt`, from malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# As far as glibc raises its threshold by itself, once it has seen such an array. It then trims at twice that.
_LARGEST_KEPT = 32 << 20


@functools.cache
def keep_freed_memory() -> None:
    """Any MALLOC_ setting in the environment stops glibc from adapting, and Dask's nanny gives its workers one."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
