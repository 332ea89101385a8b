"""fastrare against NumPy and other libraries: the rows with floors, then other kinds of data."""

from functools import partial

import problems
import pytest
import rivals
from baseline import Gev, Logit
from races import Race, Track

import fastrare as fr


@pytest.fixture
def track(request, benchmark, results, sizes):
    """track(data, ...) opens this test's race."""

    def open_track(data, what, floor=None, goal=None, replicates=None):
        X, y = data
        replicates = replicates and sizes.replicates(replicates)
        problem = f"{what}, {X.shape[0]:,} × {X.shape[1]:,}, {100 * y.mean():.2g}% events"
        race = Race(request.node.callspec.id, problem, floor, goal, replicates)
        results.add(request.node, race)
        return Track(race, benchmark, X, y)

    return open_track


# L-BFGS is slower on the two large tables, and takes minutes to show it.
NEWTON_LOGIT = [rival for rival in rivals.DENSE_LOGIT if rival is not rivals.LBFGS]


def logit(track, libraries=rivals.DENSE_LOGIT):
    track.fit(fr.BinaryGLM(), Logit, libraries)


def tall(track, sizes):
    logit(track(sizes.dense(2_000_000, 20, 0.005), "logit", 10, 25), NEWTON_LOGIT)


def wide(track, sizes):
    logit(track(sizes.dense(200_000, 200, 0.02), "logit", 4, 8), NEWTON_LOGIT)


def sparse(track, sizes):
    data = problems.sparse_binary(sizes.rows(1_000_000), sizes.rows(100_000), 30, 0.01)
    # scikit-learn's newton-cg is slower, and the other solvers form the Hessian.
    track(data, "sparse ridge logit", 2, 5).sparse_fit(1.0, [rivals.LIBLINEAR])


def gev_data(sizes):
    return sizes.dense(1_000_000, 20, 0.01, "gev", -0.25)


def gev(track, sizes):
    track(gev_data(sizes), "GEV, shape estimated", 8, 20).fit(fr.GEVRegression(), Gev, [])


def firth(track, sizes):
    opened = track(sizes.dense(1_000_000, 20, 0.01), "Firth logit", 15, 30)
    opened.fit(fr.FirthLogit(), partial(Logit, firth=True), [rivals.FIRTHMODELS])


def profile(track, sizes):
    track(problems.dense(1000, 50, 0.2), "Firth profile intervals", 3, 10).profile()


def frw_logit(track, sizes):
    opened = track(sizes.dense(1_000_000, 20, 0.01), "logit bootstrap", 50, 150, 256)
    opened.bootstrap(fr.BinaryGLM(), Logit, [rivals.CHOLESKY, rivals.GLUM], n_checked=3)


def frw_gev(track, sizes):
    opened = track(gev_data(sizes), "GEV bootstrap, shape fixed", 50, 150, 256)
    opened.bootstrap(fr.GEVRegression(shape=-0.25), partial(Gev, shape=-0.25), [], n_checked=3)


def frw_shape(track, sizes):
    opened = track(gev_data(sizes), "GEV bootstrap, shape estimated", 15, 50, 256)
    opened.bootstrap(fr.GEVRegression(), Gev, [], n_checked=3)


def frw_small(track, sizes):
    data = problems.dense(2000, 4, 0.05, "gev", -0.1)
    opened = track(data, "GEV bootstrap, shape fixed", 30, 100, 1999)
    opened.bootstrap(fr.GEVRegression(shape=-0.1), partial(Gev, shape=-0.1), [], n_checked=400)


def validate(track, sizes):
    data = sizes.real("taiwan_credit")
    track(data, "logit validation on taiwan_credit", 10, 40, 150).validate(n_checked=10)


ROWS = [tall, wide, sparse, gev, firth, profile, frw_logit, frw_gev, frw_shape, frw_small, validate]

OTHER_DATA = {
    "covertype_2v4": lambda sizes: sizes.real("covertype_2v4"),
    "nycflights13": lambda sizes: sizes.real("nycflights13"),
    "taiwan_credit": lambda sizes: sizes.real("taiwan_credit"),
    "w8a": lambda sizes: sizes.real("w8a"),
    "balanced": lambda sizes: sizes.dense(250_000, 20, 0.5),
    "very-rare": lambda sizes: sizes.dense(1_000_000, 6, 1e-4),
    "sorted": lambda sizes: problems.sorted_by_outcome(*sizes.dense(250_000, 20, 0.01)),
    "p-3": lambda sizes: sizes.dense(500_000, 3, 0.01),
    "p-37": lambda sizes: sizes.dense(150_000, 37, 0.02),
    "p-500": lambda sizes: sizes.dense(20_000, 500, 0.2),
    "100-rows": lambda sizes: problems.dense(100, 4, 0.3),
}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.__name__.replace("_", "-"))
def test_row(row, track, sizes, results):
    row(track, sizes)
    race = results.races[-1]
    assert race.ours.seconds, f"Our error is {race.ours.error:.3g} times what is allowed."
    assert race.ratio, f"No rival gave an accurate answer: {race.others}"
    if sizes.is_full:
        assert race.ratio >= race.floor, f"{race.ratio:.3g}× is below the floor of {race.floor}×."


@pytest.mark.parametrize("name", OTHER_DATA)
def test_other_data(name, track, sizes, results):
    data = OTHER_DATA[name](sizes)
    if name == "w8a":  # some of its columns separate, so only a penalised optimum exists
        libraries = [rivals.LIBLINEAR, rivals.NEWTON_CG, rivals.CHOLESKY, rivals.GLUM, rivals.LBFGS]
        opened = track(data, "sparse ridge logit")
        opened.fit(fr.BinaryGLM(alpha=1.0), partial(Logit, alpha=1.0), libraries, alpha=1.0)
    else:
        logit(track(data, "logit"))
    ours = results.races[-1].ours
    assert ours.seconds, f"Our error is {ours.error:.3g} times what is allowed."
