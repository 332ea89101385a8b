"""What the five likelihood estimators share: fitting, and reporting estimates."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _arguments as check
from .._backends import backend_for
from .._core.specs import Array, Estimator
from .._data import Dataset
from .._data.per_row import PerRow
from .._fitting.aliasing import aliased_direction
from .._fitting.fit import Fit
from .._fitting.fitted import Fitted
from .._fitting.null_model import null_loglik
from .._fitting.options import Recipe, TruncatedIRLS
from .._fitting.penalised.fit import fit_recipe
from .._fitting.plan import is_ruled_by_passes
from .._fitting.problem import Problem
from .._threads import one_blas_thread
from .._warnings import warn
from . import wald
from .base import LinearClassifier, record_of
from .description import describe_coefficients
from .ignored import ignored_settings
from .notices import notices_for, warn_of
from .penalties import PENALTY_DOCS, unsettled_terms, with_penalties
from .risk_intervals import RiskIntervals

SHARED_DOCS = """\
    formula : str, optional
        A formulaic formula such as ``"default ~ age + C(education)"``; `fit` then needs no `y`.
        It may hold smooths, ``s(x, k=10)``, and random intercepts, ``re(g)``, except under Firth's
        penalty.
    fit_intercept : bool, default True
    solver : {"auto", "cholesky", "tr-irls"} or TruncatedIRLS, default "auto"
        Newton's method with a Cholesky factor, or with conjugate gradients, which forms no
        matrix: truncated regularised iteratively reweighted least squares (TR-IRLS). Fits with
        Firth's penalty always use the factor.
    tol : float, default 1e-6
        Stop when the Newton decrement, the distance to the optimum in standard errors, is below it.
    max_iter : int, default 100
    weight_type : {"frequency", "sampling"}, default "frequency"
        What `sample_weight` means for standard errors and the bootstrap: a count of like rows, or
        the inverse of a row's chance of being sampled.
    cov_type : {"auto", "model", "observed", "robust", "jackknife"} or None, default "auto"
        Expected information, observed information, the sandwich, or the jackknife, which holds
        with few clusters or few controls. "auto" is robust under sampling, class or tau weights,
        clusters or strata, and else model. It is None under a lasso, and beyond 2,000 coefficients
        besides the levels of one category.
    handle_unknown : {"error", "nan", "reference"}, default "error"
        What prediction does with a row that has a new level: raise, give NaN, or treat it as the
        reference level.
    handle_missing : {"error", "nan"}, default "error"
        Likewise for a missing value. `fit` refuses them whatever this is. `set_params` changes
        this and `handle_unknown` on a fitted model.
    n_threads : int, optional
        At most this many threads; by default, all that the process may use.

    Attributes
    ----------
    params_ : Series
        `Intercept`, the slopes by name, and `shape` if estimated. An aliased column is NaN here
        and 0 in `coef_`. A separated one holds a point far out in both.
    cov_ : DataFrame or None
        Their covariance. It is NaN for a separated column, and for one whose variance the design
        cannot estimate.
    df_ : float
        The degrees of freedom of Wald tests and intervals; infinite where they are normal.
    n_clusters_ : int, pair of int or None
        The clusters that the covariance allows for; a pair if they are two-way.
    coef_, intercept_, classes_ : ndarray
        As in scikit-learn. The event is ``classes_[1]``. ``coef_[0]`` has an entry for each coded
        column, in the order of `params_` without `Intercept` and `shape`. Prediction follows an
        edit of `coef_` or `intercept_`; `params_`, `cov_` and `summary` still report the fit.
    n_features_in_, feature_names_in_ : int and ndarray
        As in scikit-learn. They line up with `coef_` only if every column is a number and there
        is no formula.
    loglik_ : float
        The weighted log-likelihood at the estimate, without the penalty.
    null_loglik_ : float
        That of the model with only an intercept and the offset.
    aic_, bic_ : float
        −2 `loglik_` plus 2, or plus log `n_rows_`, for each entry of `params_` that is not NaN.
        A lasso's zeros do not count, and a smooth or random term counts as its `edf_`.
    n_rows_, n_events_ : int or float
        The observations: a row counts as its frequency weight times its trials. A model saved in
        format 1 lacks these, `null_loglik_` and `bic_`, and says so.
    n_iter_ : int
    converged_ : bool
        Whether `tol` was met. Under separation, it is the likelihood that has converged.
    alpha_ : float
        The penalty's strength, as given or as chosen.
    edf_, smoothing_, random_sd_ : Series
        By term: the effective degrees of freedom and the chosen λ of each ``s()`` and ``re()``,
        and the standard deviation of each ``re()``.
    cv_deviance_ : Series
        Under ``alpha="cv"``, the held-out deviance of each alpha tried.
"""


class LikelihoodModel(LinearClassifier):
    """A subclass gives `_estimator`, which states its likelihood, penalty and correction."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__ and "{shared}" in cls.__doc__:
            # Python 3.13 and later strip a docstring's indentation.
            indented = "    {shared}" in cls.__doc__
            for mark, text in (("{shared}", SHARED_DOCS), ("{penalty}", PENALTY_DOCS)):
                text = text if indented else ("\n" + text).replace("\n    ", "\n")
                cls.__doc__ = cls.__doc__.replace(mark, text.strip())

    def _estimator(self, classes: Array) -> Estimator:
        raise NotImplementedError

    def _recipe(self, data: Dataset) -> Recipe:
        if not isinstance(self.solver, TruncatedIRLS):
            check.choice("solver", self.solver, ("auto", "cholesky", "tr-irls"))
        alpha = getattr(self, "alpha", 0.0)
        tunes = isinstance(alpha, str) and alpha == "cv"
        ridge = 0.0 if tunes else check.positive('alpha, unless "cv",', alpha, or_zero=True)
        penalize_intercept = getattr(self, "penalize_intercept", False)
        recipe = Recipe(
            estimator=replace(self._estimator(data.classes), ridge=ridge),
            tune_ridge=tunes,
            penalize_intercept=check.flag("penalize_intercept", penalize_intercept),
            solver=self.solver,
            tol=check.positive("tol", self.tol),
            max_iter=check.count("max_iter", self.max_iter),
            cov_type=check.choice(
                "cov_type",
                self.cov_type,
                ("auto", "model", "observed", "robust", "jackknife", None),
            ),
        )
        return with_penalties(recipe, self, data.coding)

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        clusters: Any = None,
        strata: Any = None,
        trials: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
        y : array of shape (n,), optional
            Two labels, of which the later in sorted order is the event. Not needed with a formula.
        sample_weight : array of shape (n,) or column name, optional
            See `weight_type`. A zero leaves the row out.
        offset : array of shape (n,) or column name, optional
            Added to the linear predictor. Pass it again when predicting.
        clusters : array of shape (n,) or column name, optional
            Labels of groups whose rows may be correlated. It changes standard errors only.
            Two columns, or two names, give two-way clusters.
        strata : array of shape (n,) or column name, optional
            A survey's strata, within which the clusters or rows were sampled. Errors and degrees
            of freedom are then those of R's ``svyglm``. Set ``weight_type="sampling"`` too.
        trials : array of shape (n,) or column name, optional
            Then y counts each row's events out of so many trials.
        """
        self._fit(X, PerRow(y, sample_weight, offset, clusters, strata, trials))
        warn_of(self._record.notices)
        return self

    def _fit(self, X: Any, per_row: PerRow) -> Fit:
        """Fit without warning, and return what inference needs and the estimator must not keep."""
        record, fit = self._fit_problem(*self._read_problem(X, per_row))
        self._remember(replace(record, arguments=per_row.given, null_loglik=null_loglik(fit)))
        return fit

    def _read_problem(self, X: Any, per_row: PerRow) -> tuple[Dataset, Problem]:
        self._begin_fit()
        check.choice("weight_type", self.weight_type, ("frequency", "sampling"))
        return backend_for(X).read(self, X, per_row, self._threads())

    def _fit_problem(self, data: Dataset, problem: Problem) -> tuple[Fitted, Fit]:
        recipe = self._recipe(data)
        with one_blas_thread if is_ruled_by_passes(problem) else nullcontext():
            fit = fit_recipe(problem, recipe)
            ignored = (("UserWarning", text) for text in ignored_settings(self, recipe, data, fit))
            notices = (*notices_for(fit, data.coding), *unsettled_terms(fit), *ignored)
            record = Fitted.of(data).with_fit(fit, notices)
        if len(fit.aliased) and problem.has_matrices and not fit.estimator.is_penalised:
            direction = problem.scaling.to_user(aliased_direction(problem))
            record = replace(record, aliased_direction=direction)
        return record, fit

    def _remember(self, record: Fitted) -> None:
        super()._remember(record)
        self.loglik_, self.alpha_ = record.loglik, record.alpha
        self.n_iter_, self.converged_ = record.n_iter, record.converged
        if record.ridge_path is not None:
            alphas, deviances = record.ridge_path
            index = pd.Index(alphas, name="alpha")
            self.cv_deviance_ = pd.Series(deviances, index, name="deviance", copy=True)

    @property
    def cov_(self) -> pd.DataFrame | None:
        """The covariance of `params_`; NaN for what has no estimate or was held fixed."""
        record = record_of(self)
        names = record.param_names
        return pd.DataFrame(record.covariance(), names, names) if record.has_covariance else None

    @property
    def df_(self) -> float:
        """The degrees of freedom of Wald tests and intervals."""
        return record_of(self).df

    @property
    def n_clusters_(self) -> int | tuple[int, ...] | None:
        """The clusters that the covariance allows for; a pair if they are two-way."""
        return record_of(self).cluster_count

    @property
    def edf_(self) -> pd.Series:
        """The effective degrees of freedom of each ``s()`` and ``re()``; 1 for a straight line."""
        return self._by_term("edf", "edf")

    @property
    def smoothing_(self) -> pd.Series:
        """The strength λ that was chosen for the penalty of each ``s()`` and ``re()``."""
        return self._by_term("smoothing", "smoothing")

    @property
    def random_sd_(self) -> pd.Series:
        """The standard deviation of the intercepts of each ``re()``."""
        deviations = self._by_term("deviation", "random_sd")
        return deviations[[name.startswith("re(") for name in deviations.index]]

    def _by_term(self, member: str, name: str) -> pd.Series:
        values = {term.name: getattr(term, member) for term in record_of(self).penalised_terms}
        return pd.Series(values, dtype=float, name=name).rename_axis("term")

    @property
    def n_rows_(self) -> float:
        """The number of observations: a row counts as its frequency weight times its trials."""
        return self._recorded("n_rows")

    @property
    def n_events_(self) -> float:
        """How many of the observations are events."""
        return self._recorded("n_events")

    @property
    def null_loglik_(self) -> float:
        """The log-likelihood of the model with only an intercept and the offset."""
        return float(self._recorded("null_loglik"))

    @property
    def aic_(self) -> float:
        """Akaike's criterion. Ridge and Firth's penalty leave each estimate counting whole."""
        return 2 * record_of(self).n_estimates - 2 * self.loglik_

    @property
    def bic_(self) -> float:
        """Schwarz's criterion, with `n_rows_` as the sample's size."""
        return float(np.log(self.n_rows_)) * record_of(self).n_estimates - 2 * self.loglik_

    def _recorded(self, name: str) -> float:
        record = record_of(self)
        if np.isnan(record.n_rows):
            raise AttributeError(
                "This model was saved by a release that did not keep n_rows_, n_events_, bic_ or "
                "null_loglik_. Fit it again."
            )
        value = float(getattr(record, name))
        return int(value) if value.is_integer() else value

    def summary(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """Estimates with Wald tests and intervals.

        The row of an aliased or separated column is NaN. The table's corner names the event, and
        its `attrs` hold `event`, `reference_levels`, `cov_type`, `n_clusters`, `n_strata`, `df` and
        the fit's warnings as `notes`. The columns are `estimate`, `std_error`, `z`, `p_value`,
        `lower` and `upper`; `z` is referred to t on `df_` degrees of freedom.

        Parameters
        ----------
        level : float, default 0.95
        exponentiate : bool, default False
            Give exp of the estimates and bounds: odds ratios under the logit, and hazard ratios
            under cloglog. The standard error is then the ratio's, and the test is of 1.
        """
        record = record_of(self)
        reach = record.critical_value(check.share("level", level))
        estimate, error = np.where(record.separated, np.nan, record.params), record.std_errors()
        if record.l1_ratio:
            warn(f"Only the estimates are shown. {wald.NO_LASSO_ERRORS}")
        z = estimate / error
        table = pd.DataFrame(
            {
                "estimate": estimate,
                "std_error": error,
                "z": z,
                "p_value": record.p_values(z),
                "lower": estimate - reach * error,
                "upper": estimate + reach * error,
            },
            index=record.param_names,
        )
        table.columns.name = f"event: {record.event_label}"
        if design := record.describe_design():
            table.columns.name += f"; {design}"
        table.attrs = describe_coefficients(self, "Wald", level)
        return wald.exponentiated(table) if check.flag("exponentiate", exponentiate) else table

    def wald_test(self, constraints: Any) -> pd.Series:
        """Test linear constraints on `params_` together, by their covariance.

        Parameters
        ----------
        constraints : str, list of str or dict
            Equations in the names of `params_`, such as ``"a = b, 2 * c + d = 1"``. A name alone
            is tested against 0.

        Returns
        -------
        Series
            `chi2`, `df` and `p_value`. With few clusters, the p-value is that of `chi2 / df` in
            the F distribution.
        """
        return wald.test_constraints(record_of(self), constraints)

    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Any:
        """A confidence interval for each row's probability, by the delta method on η.

        An estimated shape adds its uncertainty.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with the index of a pandas X. For a Dask collection,
            a Dask array of those three columns.
        """
        return RiskIntervals(self, check.share("level", level)).of(X, offset)


def with_class_weight(estimator: Estimator, class_weight: Any, classes: Array) -> Estimator:
    if class_weight is None:
        return estimator
    if isinstance(class_weight, str) and class_weight == "balanced":
        return replace(estimator, event_share=0.5)
    if not isinstance(class_weight, dict):
        raise ValueError(f'class_weight must be None, "balanced" or a dict; got {class_weight!r}.')
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    if unknown:
        raise ValueError(f"class_weight names {unknown}, but the classes in y are {labels}.")
    low, high = (check.positive(f"class_weight[{c!r}]", class_weight.get(c, 1.0)) for c in labels)
    return replace(estimator, class_weight=(low, high))
