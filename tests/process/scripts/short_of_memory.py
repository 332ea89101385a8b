"""Fits under a cap on address space, and says where each fit ran out."""

import json
import resource
import traceback
from pathlib import Path

import numpy as np
from scipy import sparse

import fastrare as fr

K = 3000
X = sparse.vstack([sparse.eye_array(K)] * 2, format="csr")
y = np.arange(2 * K) % 7 == 0


def small_fit():
    return fr.BinaryGLM(alpha=1.0).fit(X, y).params_


def fit_with_room_for(n_matrices):
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + int(n_matrices * 8 * K * K), before[1]))
    try:
        fr.BinaryGLM(alpha=1.0, solver="cholesky").fit(X, y)
    except MemoryError as error:
        return {
            "message": str(error),
            "raised in": traceback.extract_tb(error.__traceback__)[-1].name,
        }
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


before = small_fit()
failures = [fit_with_room_for(n_matrices) for n_matrices in (0.5, 1.5, 2.5, 3.5)]
print(json.dumps({"failures": failures, "usable": small_fit().equals(before)}))
