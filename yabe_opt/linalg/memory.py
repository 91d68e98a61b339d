"""Refuse a dense array before it is made, if the solve could not hold it and its copies."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from math import inf
from pathlib import Path

DENSE_LIMIT = 100_000_000  # entries of one array, 800 MB
_ALWAYS_FITS = 1_000_000  # entries; asking the system takes longer than a small solve
# Measured peaks, in arrays of the matrix's size: the user's and ours at two points, their scaled
# forms, and the KKT matrix with its factor.
JACOBIAN_COPIES, HESSIAN_COPIES = 16, 6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The bytes that this process may use: the least of the limits that the system reports."""
    limits = [inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        for path in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_dense(rows: int, columns: int, what: str, advice: str, copies: int = 1) -> None:
    """Raise a ValueError unless the array is within `DENSE_LIMIT` and its copies fit in memory."""
    entries = rows * columns
    if entries <= _ALWAYS_FITS:
        return
    need = f"{what} needs a dense {rows} x {columns} array ({8 * entries / 1e9:.1f} GB)"
    if entries > DENSE_LIMIT:
        raise ValueError(f"{need}, and the limit is {DENSE_LIMIT:,} entries. {advice}")
    if 8 * entries * copies > (limit := memory_limit()):
        raise ValueError(
            f"{need}, of which a solve holds about {copies} copies, and this process may use "
            f"{limit / 1e9:.1f} GB. {advice}"
        )
