"""The regular fit that lies within a separated one, for replicates to start from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.specs import Array
from .fit import Fit, remeasure
from .identification import in_smooths, unit_penalty
from .separation.infinity import Reduction
from .starts import descend


@dataclass(frozen=True, eq=False)
class FinitePart:
    """No reweighting gives a separated coefficient an estimate, and none depends on its value.

    So replicates fit only what the other rows identify, and converge as if nothing separated.
    """

    fit: Fit
    whole: Fit

    @classmethod
    def of(cls, whole: Fit) -> FinitePart:
        """The fit itself if nothing separates, or if no regular part can be made."""
        found, problem, estimator = whole.separation, whole.problem, whole.estimator
        is_plain = whole.solver.method != "truncated-cg" and not estimator.has_lasso
        if found is None or problem.X is None or not (is_plain and problem.has_matrices):
            return cls(whole, whole)
        penalty = None
        if estimator.is_penalised:
            # A smooth's penalty would not survive the loss of a column.
            if estimator.intercept_ridge or in_smooths(problem, estimator)[found.columns].any():
                return cls(whole, whole)
            penalty = unit_penalty(problem, estimator)
        if (reduction := Reduction.of(problem, found.rows, penalty)) is None:
            return cls(whole, whole)
        fits = descend(reduction.problem, estimator, whole.solver, reduction.narrow(whole.optimum))
        if fits.status[0] != "converged" or not whole.decrement < 0.01:
            return cls(whole, whole)
        part = replace(
            whole,
            problem=reduction.problem,
            optimum=fits.optima[0],
            estimate=fits.estimates[0, : fits.optima.shape[1]],
            status="converged",
            rivals=[rival._replace(theta=reduction.narrow(rival.theta)) for rival in whole.rivals],
            separation=None,
        )
        return cls(remeasure(part), whole)

    def params(self, estimates: Array) -> Array:
        """The user's parameters, a row a replicate. Separated ones stay as far out as they were."""
        values = self.fit.problem.scaling.to_user(estimates, self.fit.has_shape)
        if self.fit is self.whole:
            return values
        separated = self.whole.separated_params()
        shift = (self.whole.params() - np.nan_to_num(self.fit.params()))[separated]
        values[:, separated] = np.nan_to_num(values[:, separated]) + shift
        values[np.isnan(estimates[:, 0])] = np.nan
        return values
