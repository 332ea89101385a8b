"""Fit a GEV regression to a million simulated rows, and bootstrap it."""

import time

import pandas as pd

import fastrare as fr

X, y, truth = fr.datasets.make_rare_events(
    1_000_000, 5, event_rate=0.01, link="gev", shape=-0.25, return_params=True, random_state=0
)
build = fr.build_info()
print(f"{len(y):,} rows, {y.sum():,} events; {build['simd']} kernels, threads: {build['threads']}")

started = time.perf_counter()
model = fr.GEVRegression().fit(X, y)
print(f"\nGEV regression with its shape estimated, in {time.perf_counter() - started:.2f} s")
print(model.summary().to_string(float_format="{:.4f}".format))

started = time.perf_counter()
boot = fr.bootstrap(model, X, y, n_replicates=199, random_state=0)
print(
    f"\n95% intervals from {boot.n_replicates} fractional-random-weight bootstrap replicates, "
    f"in {time.perf_counter() - started:.2f} s"
)
table = pd.DataFrame({"truth": [*truth, -0.25], "estimate": boot.estimate}).join(boot.conf_int())
print(table.to_string(float_format="{:.4f}".format))
