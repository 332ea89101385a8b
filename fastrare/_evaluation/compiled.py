"""Refits of the five likelihood estimators, through the compiled replicate loop."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from sklearn.base import clone

from .._backends import read_dataset
from .._core import binding
from .._core.specs import Array, Link, Query
from .._data.grouping import Grouping
from .._data.per_row import PerRow
from .._fitting.fit import Fit
from .._fitting.fitted import Fitted
from .._fitting.plan import for_calibration
from .._models.access import fit_dataset
from .._models.likelihood import LikelihoodModel
from .._models.notices import about_estimates, warn_of
from .._progress import Progress
from .._reference import inheriting
from .._resampling.draws import Draws, totals_of
from .._resampling.planner import with_draws
from .._resampling.refits import Refits
from .._resampling.replicates import ReplicateLoop
from .calibration import EXACT
from .folds import Fold
from .refit_scores import ONE_CLASS, ScoredRefit, failure, has_both_classes
from .sample import Sample
from .scoring import Prediction, Scorer

# In standard errors, as in `fastrare.bootstrap`.
_REPLICATE_TOL = 1e-3
# With fewer rows, threads would spend their time waiting for the interpreter.
_ROWS_FOR_THREADS = 5000
_MOST_IN_BATCH, _BATCH_CELLS = 6, 1 << 20


class CompiledRefits:
    """X is coded once, and a resample or a fold is a weighting of its rows."""

    has_probabilities = True

    def __init__(
        self, model: LikelihoodModel, sample: Sample, scorer: Scorer, n_threads: int | None
    ) -> None:
        self._model = model = clone(model)
        if n_threads is not None:
            model.n_threads = n_threads
        self._scorer, self._weights = scorer, sample.row_weights()
        self._weight_type = sample.weight_type
        X, given = sample.X, sample.given
        if model.formula is None:
            X = sample.predictors()
            given = PerRow(sample.classes[sample.y], sample.weights, sample.offset, sample.clusters)
        elif sample.names_outcome(model):
            given = replace(given, y=None)
        elif given.y is None:
            given = replace(given, y=sample.labels)
        # Strata shape the resamples alone, and a fold may leave one of them a single cluster.
        grouping = None if sample.clusters is None else Grouping(sample.clusters)
        self._data = replace(read_dataset(model, X, given, sample.weight_type), grouping=grouping)
        self._record, self._fit = self._refit(sample.weights)
        self._corrects = self._record.correction_sign != 0
        warn_of(about_estimates(self._record.notices))

    def apparent(self) -> Array:
        return self._scorer(self._predict(self._record), self._weights)[0]

    def resampled(self, draws: Draws, n_replicates: int, bar: Progress) -> list[ScoredRefit]:
        """Each replicate's scores on its resample, and on the original rows."""
        problem = self._fit.problem
        if self._fit.ridge_path is not None or self._fit.strengths.terms:
            # Choosing a penalty flatters the fit too, so each resample chooses its own.
            weightings = map(draws.weights, bar.each(range(n_replicates)))
            return [self._score_afresh(drawn, drawn, self._weights) for drawn in weightings]
        loop = ReplicateLoop.of(with_draws(self._fit, draws), _REPLICATE_TOL)
        # A refit counts half when it is fitted, and half when it is scored.
        fitted = bar.stage(2 * loop.n_starts)
        refits = loop.run(np.arange(n_replicates), fitted)
        fitted(n_replicates * loop.n_starts)
        workers = problem.n_threads if problem.n_rows >= _ROWS_FOR_THREADS else 1
        size = int(np.clip(_BATCH_CELLS // problem.n_rows, 1, _MOST_IN_BATCH))
        batches = [
            range(n_replicates)[first : first + size] for first in range(0, n_replicates, size)
        ]
        score = inheriting(lambda batch: self._score_batch(loop, refits, batch))
        pool, scored = ThreadPoolExecutor(workers), bar.stage(2)
        results: list[ScoredRefit] = []
        try:
            for found in pool.map(score, batches) if workers > 1 else map(score, batches):
                results += found
                scored(len(results))
        finally:
            # Ctrl-C must not wait for the batches that are left.
            pool.shutdown(wait=len(results) == n_replicates, cancel_futures=True)
        bar.reach(round(bar.done))
        return results

    def held_out(self, folds: Sequence[Fold], bar: Progress) -> list[ScoredRefit]:
        results = []
        for fold in bar.each(folds):
            held = fold.over(len(self._weights))
            results.append(self._score_afresh(self._weights - held, held))
        return results

    def _refit(self, weights: Array | None) -> tuple[Fitted, Fit]:
        data = replace(self._data, sample_weight=weights)
        return fit_dataset(self._model, data, self._weight_type)

    def _predict(self, record: Fitted) -> Prediction:
        X = self._data.X
        eta = record.linear_predictor(X, self._data.offset, self._fit.problem.n_threads)
        if self._corrects:
            return Prediction.of_probability(np.exp(record.log_probabilities(X, eta)[:, 1]), Link())
        return Prediction.of_predictor(eta, record.link)

    def _score_afresh(self, training: Array, *scored: Array) -> ScoredRefit:
        if not all(has_both_classes(self._data.y, weights) for weights in (training, *scored)):
            return ONE_CLASS
        try:
            record, fit = self._refit(training)
            prediction = self._predict(record)
        except ValueError as error:
            return failure(error)
        status = "separated" if fit.separation is not None else fit.status
        return ScoredRefit(
            self._scorer(prediction, *scored), None if status == "converged" else status
        )

    def _score_batch(self, loop: ReplicateLoop, refits: Refits, batch: range) -> list[ScoredRefit]:
        """One pass over X gives the predictors and weights of several replicates."""
        rows, k = loop.fit.problem.rows, loop.fit.problem.n_coefs
        scales: list[Array | None] = [None] * len(batch)
        if rows.resampling.scheme == "frw":
            scales = [scale for scale, _ in totals_of(rows, batch, 1)]
        names = ("eta", "non_event_weight", "event_weight")
        thetas = np.nan_to_num(refits.estimates[batch, :k])
        queries = [
            Query(theta, per_row=names, replicate=b, stratum_scale=scale)
            for b, theta, scale in zip(batch, thetas, scales, strict=True)
        ]
        answers = binding.run_pass(rows, Link(), queries, 1)
        return [
            self._score_replicate(loop, refits, b, sums.per_row)
            for b, sums in zip(batch, answers, strict=True)
        ]

    def _score_replicate(
        self, loop: ReplicateLoop, refits: Refits, b: int, drawn: dict[str, Array]
    ) -> ScoredRefit:
        fit, estimate, status = loop.fit, refits.estimates[b], refits.status[b]
        if status == "one_class":
            return ONE_CLASS
        weights, k = drawn["non_event_weight"] + drawn["event_weight"], fit.problem.n_coefs
        if np.isnan(estimate[:k]).any() or (self._corrects and status != "converged"):
            # Mostly a rare level that the resample lacks. A whole fit leaves its column out.
            return self._score_afresh(weights, weights, self._weights)

        if self._corrects:
            [cov] = loop.covariances(np.array([b]), refits.optima[[b]], refits.estimates[[b]])
            refit = replace(fit, estimate=estimate[:k], cov=cov)
            prediction = self._predict(self._record.with_fit(refit))
        else:
            link = replace(fit.estimator.link, extra=None)
            if link.name == "gev":
                link = replace(link, shape=float(estimate[-1]))
            prediction = Prediction.of_predictor(drawn["eta"], link)
        solver = (
            for_calibration(_REPLICATE_TOL)
            if loop.in_single_precision and status == "converged"
            else EXACT
        )
        scores = self._scorer(prediction, weights, self._weights, solver=solver)
        return ScoredRefit(scores, None if status == "converged" else status)
