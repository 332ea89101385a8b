"""The benchmark's options, and the report at the end of a run."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))  # pytest's importlib mode leaves this folder off the path

import problems  # noqa: E402
import report  # noqa: E402

RESULTS = pytest.StashKey[report.Results]()
COLLECTED = pytest.StashKey[list]()
PAGE = pytest.StashKey[Path]()


@dataclass(frozen=True)
class Sizes:
    """Makes the problems at the run's scale."""

    scale: float
    folder: Path | None

    @property
    def is_full(self):
        return self.scale == 1

    def rows(self, n):
        return round(n * self.scale)

    def replicates(self, count):
        return max(round(count * self.scale), 16)

    def dense(self, n, p, rate, *link):
        if not self.is_full:  # keep enough rows and events for an optimum to exist
            n = max(self.rows(n), 20 * p, 2000)
            rate = max(rate, min(max(200, 4 * p) / n, 0.2))
        return problems.dense(n, p, rate, *link)

    def real(self, name):
        if self.folder is None or not (self.folder / f"{name}.csv.gz").exists():
            pytest.skip(f"needs --data with {name}.csv.gz")
        X, y = problems.real(self.folder, name)
        if self.is_full:
            return X, y
        # Every event stays, so that no column loses its last one.
        stride = max(1, min(int(1 / self.scale), len(y) // 5000))
        kept = (y == 1) | (np.arange(len(y)) % stride == 0)
        return X[kept], y[kept]


def pytest_addoption(parser):
    group = parser.getgroup("fastrare's benchmark")
    group.addoption("--data", type=Path, metavar="DIR", help="the folder of the real tables")
    group.addoption(
        "--scale", type=float, default=1.0, help="a share of the rows, for a smoke run: try 0.02"
    )


def pytest_configure(config):
    folder, scale = config.getoption("data"), config.getoption("scale")
    if not 0.005 <= scale <= 1:
        raise pytest.UsageError(f"--scale must be from 0.005 to 1; got {scale}.")
    if folder is not None and not folder.is_dir():
        raise pytest.UsageError(f"--data must be a folder; got {folder}.")
    if config.getoption("benchmark_disable", True):
        raise pytest.UsageError("The benchmark needs pytest-benchmark, installed and not disabled.")
    config.stash[RESULTS], config.stash[COLLECTED] = report.Results(scale), []


@pytest.fixture(scope="session")
def sizes(pytestconfig):
    return Sizes(pytestconfig.getoption("scale"), pytestconfig.getoption("data"))


@pytest.fixture(scope="session")
def results(pytestconfig):
    return pytestconfig.stash[RESULTS]


def pytest_itemcollected(item):
    item.config.stash[COLLECTED].append(item)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    results, failure = item.config.stash[RESULTS], call.excinfo
    # A failed assertion is a figure that missed its bound. Anything else leaves a hole.
    if failure and not failure.errisinstance(AssertionError):
        results.measured.discard(item.nodeid)
        results.not_run.append(f"`{item.name}` ({failure.typename}: {failure.value})")
    return (yield)


def pytest_sessionfinish(session, exitstatus):
    config = session.config
    results, collected = config.stash[RESULTS], config.stash[COLLECTED]
    is_full = (
        results.scale == 1
        and exitstatus != pytest.ExitCode.INTERRUPTED
        and not any("::" in argument for argument in config.args)
        and {item.path for item in collected} == set(HERE.glob("test_*.py"))
        and {item.nodeid for item in collected} == results.measured
    )
    if results.measured:
        config.stash[PAGE] = report.write(results, is_full)


def pytest_terminal_summary(terminalreporter, config):
    if PAGE in config.stash:
        terminalreporter.write_line(f"The tables are in {config.stash[PAGE]}")
