"""Fits on two threads, then again in forked children and in joblib's workers."""

import json
import multiprocessing

import joblib

import fastrare as fr

X, y = fr.datasets.make_rare_events(30_000, 4, event_rate=0.05, random_state=0)


def work():
    boot = fr.bootstrap(fr.BinaryGLM(), X, y, n_replicates=8, random_state=0)
    return {"replicates": boot.replicates.to_numpy().tolist(), **fr.build_info()}


if __name__ == "__main__":
    found = {"parent": work()}
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found["fork"] = pool.apply_async(work).get(timeout=200)
    found["parent again"] = work()
    # max_nbytes makes the worker's X a read-only memory map.
    with joblib.parallel_config("loky", inner_max_num_threads=1, max_nbytes=1000):
        options = {"n_replicates": 8, "random_state": 0}
        jobs = [joblib.delayed(fr.bootstrap)(fr.BinaryGLM(), X, y, **options)]
        boot, info = joblib.Parallel(2)([*jobs, joblib.delayed(fr.build_info)()])
    found["joblib"] = {"replicates": boot.replicates.to_numpy().tolist(), **info}
    print(json.dumps(found))
