"""Choosing a kernel set, and what build_info reports."""

import os
import subprocess
import sys

import pytest
import twin
from threadpoolctl import threadpool_limits

import fastrare as fr
from fastrare._core import binding


def test_build_info_follows_the_kernel_set_and_thread_limits(kernel_set):
    with threadpool_limits(1):
        info = fr.build_info()
    assert set(info) == {"simd", "openmp", "threads", "compiler"}
    assert (info["simd"], info["threads"]) == (kernel_set, 1)
    assert isinstance(info["openmp"], bool) and info["compiler"]


def test_an_unknown_set_is_refused_and_changes_nothing(kernel_set):
    assert not binding.select_kernels("mmx")
    assert fr.build_info()["simd"] == kernel_set


@pytest.mark.parametrize(("name", "said"), [("baseline", "using baseline"), ("mmx", "Choose from")])
def test_the_environment_forces_a_set(name, said, tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", "import fastrare; print('using', fastrare.build_info()['simd'])"],
        env={**os.environ, "FASTRARE_SIMD": name},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert said in result.stdout + result.stderr


@pytest.mark.parametrize("n_features", [1, 6, 13, 37])
def test_every_set_solves_alike(kernel_set, n_features):
    X, y = fr.datasets.make_rare_events(2000, n_features, event_rate=0.2, random_state=0)
    assert twin.errors_apart(fr.BinaryGLM().fit(X, y).params_, *twin.fit(X, y)) < 2e-6
