"""How large a problem each method takes on."""

import os
from pathlib import Path

# Up to this many coefficients, k by k matrices are formed without being asked for.
MATRIX_COLUMNS = 2000


class TooLargeError(MemoryError, ValueError):
    """A request that is refused before any of it is allocated."""


def _memory_bytes() -> int:
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # not in a container, or in one with no limit
        return physical


def require_memory(n_doubles: float, what: str, remedy: str) -> None:
    needed = 8 * n_doubles
    if needed > 1 << 26 and needed > _memory_bytes():
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:,.0f} GiB of memory, and this machine has "
            f"{_memory_bytes() / 2**30:,.0f} GiB. {remedy}"
        )


def require_matrices(k: int, what: str, remedy: str) -> None:
    # A fit holds about ten at once: sums for each thread, factors, and the result.
    require_memory(10.0 * k * k, f"{what} for {k:,} coefficients", remedy)


def require_replicates(n_replicates: int, size: int) -> None:
    what = f"A table of {n_replicates:,} replicates of {size:,} values"
    require_memory(4.0 * n_replicates * (size + 8), what, "Lower n_replicates.")
