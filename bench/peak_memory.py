"""The memory that a call takes beyond its input, as the peak resident size of a fresh process."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

STATUS = Path("/proc/self/status")


def extra_bytes(X, y, mapped=False, n_replicates=0):
    """Of a logit fit, or of its bootstrap if there are replicates."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "X.npy"), X)
        np.save(Path(folder, "y.npy"), y)
        command = [sys.executable, __file__, str(int(mapped)), str(n_replicates)]
        return int(subprocess.check_output(command, cwd=folder))


def _status_bytes(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+) kB", STATUS.read_text())[1])


def _measure(mapped, n_replicates):
    import fastrare as fr

    def run(X, y):
        if n_replicates:
            fr.bootstrap(
                fr.BinaryGLM(), X, y, n_replicates=n_replicates, random_state=0, progress=False
            )
        else:
            fr.BinaryGLM().fit(X, y)

    # A tiny call first loads the modules that are imported on first use.
    run(*fr.datasets.make_rare_events(500, 2, event_rate=0.4, random_state=0))
    X, y = np.load("X.npy", mmap_mode="r" if mapped else None), np.load("y.npy")
    X.max()  # a mapped file's pages are input too, and count as resident once read
    before = _status_bytes("VmRSS")
    run(X, y)
    return _status_bytes("VmHWM") - before


if __name__ == "__main__":
    print(_measure(*map(int, sys.argv[1:])))
