"""The compiled core, and the process-wide settings that govern it."""

import functools
import importlib.util
import os
from typing import Any

if importlib.util.find_spec(f"{__name__}._binding") is None:
    raise ImportError(
        "This is fastrare's source folder, whose compiled core is not built. Run `pip install .`, "
        "then start Python in another folder; run the tests as `pytest`, not `python -m pytest`."
    )

from . import _binding as binding

__all__ = ["binding", "build_info", "thread_count"]

if not binding.select_kernels(os.environ.get("FASTRARE_SIMD") or None):
    raise ImportError(
        f"FASTRARE_SIMD={os.environ['FASTRARE_SIMD']!r} names no kernel set that runs here. "
        f"Choose from {', '.join(binding.runnable_kernels())}, or unset it."
    )


@functools.cache
def _usable_cpus() -> int:
    # Unlike OpenMP, joblib knows about container quotas.
    import joblib

    return int(joblib.cpu_count())


def thread_count(n_threads: int | None = None) -> int:
    """How many threads a call gets: at most `n_threads`, OpenMP's limit and the CPU quota."""
    limit = min(binding.thread_limit(), _usable_cpus())
    return limit if n_threads is None or n_threads == -1 else min(int(n_threads), limit)


def build_info() -> dict[str, Any]:
    """Say how the compiled core was built and how it will run.

    Returns
    -------
    dict
        `simd`, the kernel set in use; `openmp`, whether the build has threads; `threads`, how many
        a call would use now; and `compiler`.
    """
    return {**binding.describe(), "threads": thread_count()}
