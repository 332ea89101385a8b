"""Puts generated cases to the default path, the plain path and an independent search.

    PYTHONPATH=tests python -m optimum.trial FIRST LAST

runs the seeds from FIRST up to LAST, prints each fault and a tally, and fails if there is a fault.
"""

import sys
import warnings
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from optimum.hostile import MODELS, make_case
from optimum.objective import Objective, log_terms
from scipy import optimize, sparse

import fastrare as fr
from fastrare._models.access import record_of

N_REPLICATES = 2
FIT_TOL, REPLICATE_TOL = 1e-6, 1e-3
# A point is beaten by one whose log-likelihood is this much higher.
BEATEN = 1e-4
# The search's own differences and rounding blur a decrement by this much.
BLUR = 2e-6
PATHS = {"default": nullcontext, "reference": fr.reference}


@dataclass
class Answer:
    """One problem, the fit or a replicate, as each path solved it."""

    name: str
    tol: float
    events: np.ndarray
    non_events: np.ndarray
    params: dict
    shapes: dict
    status: dict


def _fit_status(model):
    kinds = [kind for kind, _ in record_of(model).notices]
    if "SeparationWarning" in kinds:
        return "separated"
    return "converged" if model.converged_ else "not converged"


def _solve(case):
    """The fit's answer and then the replicates', and the fit's standard errors."""
    spec, more = MODELS[case.model], {"weight_type": case.weight_type, "n_threads": 1}
    if spec.formula_term:
        others = [name for name in case.X if name not in spec.formula_term]
        more["formula"] = " + ".join([spec.formula_term, *others])
    rows = {"sample_weight": case.weights, "offset": case.offset}
    models, boots = {}, {}
    for path, context in PATHS.items():
        with context():
            boots[path] = fr.bootstrap(
                spec.make(**more),
                case.X,
                case.y,
                **rows,
                n_replicates=N_REPLICATES,
                scheme=case.scheme,
                random_state=case.seed,
                progress=False,
            )
            # The model of a jeffreys bootstrap reports the replicates' centre.
            is_centre = case.scheme == "jeffreys"
            models[path] = (
                spec.make(**more).fit(case.X, case.y, **rows) if is_centre else boots[path]._model
            )
    given = np.ones(len(case.y)) if case.weights is None else case.weights.astype(float)
    answers = [
        Answer(
            "fit",
            FIT_TOL,
            given * case.y,
            given * (1 - case.y),
            {path: model.params_ for path, model in models.items()},
            {path: getattr(model, "shape_", 0.0) for path, model in models.items()},
            {path: _fit_status(model) for path, model in models.items()},
        )
    ]
    boot = boots["default"]
    for b in range(N_REPLICATES):
        if case.scheme == "parametric":
            events = boot.response(b) * (given if case.weight_type == "sampling" else given > 0)
            non_events = given - events
        elif case.scheme == "jeffreys":
            non_events, events = boot.weights(b).T
        else:
            events, non_events = boot.weights(b) * [case.y, 1 - case.y]
        params = {path: found.replicates.iloc[b] for path, found in boots.items()}
        shapes = {path: row.get("shape", answers[0].shapes[path]) for path, row in params.items()}
        status = {path: np.asarray(found.status)[b] for path, found in boots.items()}
        answers.append(
            Answer(f"replicate {b}", REPLICATE_TOL, events, non_events, params, shapes, status)
        )
    return answers, record_of(models["reference"]).std_errors()


def _null_intercept(settings, shape, share):
    grid = np.sinh(np.linspace(-6, 6, 121))
    with np.errstate(all="ignore"):
        link = settings.get("link", "logit"), np.float64(shape), settings.get("mirrored", False)
        return grid[np.abs(log_terms(grid, *link)[0] - np.log(share)).argmin()]


def _separated_rows(Z, y):
    """The most rows that one direction predicts perfectly, by a linear program.

    Many rows would take hours, and there it takes only the rare dummies with one outcome.
    """
    if len(Z) > 10_000:
        is_rare = np.count_nonzero(Z, axis=0) < 100
        pure = [Z[:, j] != 0 for j in np.flatnonzero(is_rare) if np.ptp(y[Z[:, j] != 0]) == 0]
        return np.any([np.zeros(len(Z), bool), *pure], axis=0)
    n, k = Z.shape
    # Scaling by columns would shrink all the other rows to nothing beside a wild value.
    rows = (1 - 2 * y)[:, None] * Z
    margins = sparse.hstack([rows / np.abs(Z).max(axis=1)[:, None], sparse.eye(n)])
    limits = [(None, None)] * k + [(0, 1)] * n
    found = optimize.linprog(np.r_[np.zeros(k), -np.ones(n)], margins, np.zeros(n), bounds=limits)
    return rows @ found.x[:k] < -0.5 if found.success else np.zeros(n, bool)


def search(case, answers, settings):
    """Yields what is wrong with each converged answer, by the objective in NumPy."""
    settings, rng = dict(settings), np.random.default_rng(case.seed)
    shape, tau = settings.pop("shape", 0.0), settings.pop("tau", None)
    shapes = settings.pop(
        "shapes", (-0.9, -0.45, 0.0, 0.5, 1.0) if shape == "estimate" else [shape]
    )
    names = answers[0].params["default"].drop(["Intercept", "shape"], errors="ignore")
    kept = names.notna().to_numpy()
    X, names = case.matrix(names.index)[:, kept], names.index[kept]
    centre = np.median(X, axis=0)
    spread = np.array(
        [np.median(gaps[gaps > 0]) if gaps.any() else 1 for gaps in np.abs(X - centre).T]
    )
    Z = np.column_stack([np.ones(len(X)), (X - centre) / spread])
    is_large = Z.size > 15_000
    has_peaks = settings.get("firth") or settings.get("link") == "cauchit" or max(shapes) > 0
    n_random = 0 if not has_peaks else 1 if is_large else 2 if len(shapes) > 1 else 7

    if answers[0].status["default"] == "separated":
        # Its replicates estimate only what the other rows identify.
        left = np.flatnonzero(answers[0].events + answers[0].non_events)
        separated = left[_separated_rows(Z[left], case.y[left])]
    else:
        separated = []

    points, owners, typical = [], [], []  # A point is theta, its shape, and its safe start.
    for number, answer in enumerate(answers):
        totals = np.array([answer.non_events.sum(), answer.events.sum()])
        factors = np.ones(2) if tau is None else np.array([1 - tau, tau]) * totals.sum() / totals
        answer.non_events, answer.events = (
            answer.non_events * factors[0],
            answer.events * factors[1],
        )
        if case.scheme != "jeffreys":
            answer.events[separated] = answer.non_events[separated] = 0
        share = tau or totals[1] / totals.sum()
        given = case.weights if case.weight_type == "sampling" else np.ones(len(X))
        typical.append(min(factors[c] * given[case.y == c].mean() for c in (0, 1)))
        paths = [path for path in PATHS if answer.status[path] == "converged"]

        def add(theta, at, path=None, number=number, share=share):
            null = np.r_[_null_intercept(settings, at, share), np.zeros(len(names))]
            points.append((null if theta is None else theta, at, null))
            owners.append((number, path))
            return null

        for path in paths:
            params, at = answer.params[path], answer.shapes[path]
            slopes = params.to_numpy()[1:][: len(kept)][kept]
            theta = np.r_[params["Intercept"] + slopes @ centre, slopes * spread]
            add(theta, at, path)
        if not paths or (is_large and number):
            continue
        if shape == "estimate":
            for near in np.clip([at - 0.02, at + 0.02], -0.9, 1):
                add(theta, near)
        for at in shapes[:: 2 if Z.size > 1e5 else 1]:
            null = add(None, at)
            for _ in range(n_random * (at > 0 or len(shapes) == 1)):
                size = rng.choice([0.3, 1, 3]) * (1 + abs(null[0]) / 3)
                slopes = rng.normal(0, size, len(names)) * (rng.random(len(names)) < 0.8)
                add(np.r_[null[0] * rng.uniform(1, 2), slopes], at)
    if not points:
        return
    thetas, ats, safe = map(np.array, zip(*points, strict=True))
    numbers = np.array([number for number, _ in owners])
    first, last, decrement = np.empty((3, len(points)))
    # The jeffreys scheme takes the place of Firth's penalty in its replicates.
    drops_firth = settings.get("firth") and case.scheme == "jeffreys"
    for part in (numbers == 0, numbers > 0) if drops_firth else (numbers >= 0,):
        if part.any():
            objective = Objective(
                Z,
                np.r_[0, 1 / spread],
                0.0 if case.offset is None else case.offset,
                np.array([answers[number].events for number in numbers[part]]),
                np.array([answers[number].non_events for number in numbers[part]]),
                ats[part].astype(float),
                **settings | ({"firth": False} if drops_firth and numbers[part][0] else {}),
            )
            n_steps = 2 if Z.size > 3e5 else 10 if is_large else 25
            first[part], last[part], decrement[part], _ = objective.descend(
                thetas[part], safe[part], n_steps
            )
    for i, (number, path) in enumerate(owners):
        if path is None:
            continue
        answer, weight = answers[number], typical[number]
        gap = (first[i] - last[numbers == number].min()) / weight
        distance = decrement[i] / np.sqrt(weight)
        # On a kink of the support's edge the gradient says nothing, and only the value can tell.
        is_smooth = ats[i] > -0.5
        if not gap < BEATEN + 1e-11 * abs(last[i]) / weight:
            yield f"{answer.name}, {path}: beaten by {gap:.3g}"
        elif is_smooth and distance > answer.tol + BLUR:
            yield f"{answer.name}, {path}: {distance:.3g} standard errors from the optimum"


def compare_paths(answers, errors):
    """A replicate's tolerance is in its own standard errors, which may exceed the fit's."""
    for answer in answers:
        default, plain = (answer.params[path].to_numpy() for path in PATHS)
        if set(answer.status.values()) != {"converged"}:
            continue
        reach = np.fmax(
            np.nan_to_num(errors, nan=np.inf),
            np.abs(plain - answers[0].params["reference"].to_numpy()),
        )
        apart = np.nanmax(np.abs(default - plain) / reach)
        if (np.isnan(default) != np.isnan(plain)).any() or apart > 10 * answer.tol:
            yield f"{answer.name}: the paths are {apart:.3g} standard errors apart"


def run_case(case, tally):
    """The faults found. The tally counts how each fit and replicate ended on the default path."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            answers, errors = _solve(case)
        except ValueError as error:
            tally["fit", "refused"] += 1
            return [f"refused: {error}"]
        for answer in answers:
            tally[answer.name.split()[0], answer.status["default"]] += 1
        faults, settings = list(compare_paths(answers, errors)), MODELS[case.model].objective
        if settings is not None:
            # A replicate does not report which shape of a grid it chose.
            faults += search(case, answers[:1] if "shapes" in settings else answers, settings)
    return faults


def main(first, last):
    tally, n_faulty = Counter(), 0
    for seed in range(first, last):
        case = make_case(seed)
        if faults := run_case(case, tally):
            n_faulty += 1
            print(case, "|", "; ".join(faults), flush=True)
    for (kind, status), count in sorted(tally.items()):
        print(f"{kind} {status}: {count}")
    print(f"{n_faulty} of {last - first} cases have a fault")
    return n_faulty > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
