"""Dask. Imported only once a Dask collection or a client has been seen."""

from .draws import plan_partitioned_draws
from .extents import thin_partitioned_dummies
from .fitting import fit_partitions
from .prediction import predict_lazily
from .replicates import SpreadLoop
from .scheduler import using

__all__ = [
    "SpreadLoop",
    "fit_partitions",
    "plan_partitioned_draws",
    "predict_lazily",
    "thin_partitioned_dummies",
    "using",
]
