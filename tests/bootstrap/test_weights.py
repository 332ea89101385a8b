"""The random weights: their laws, their independence, and their constancy."""

import pickle
import sys
import threading

import numpy as np
import pytest
import threadpoolctl
from bootstrap.oracle import SCHEMES, leverages, make_data, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from twin import with_ones

import fastrare as fr
from fastrare._core import binding

X, Y = make_data(1000)
CLUSTERS = np.random.default_rng(0).integers(0, 100, len(Y))
LEVEL = 1e-3


def drawn(count, *arguments, **options):
    boot = run(fr.BinaryGLM(), X, Y, *arguments, n_replicates=count, **options)
    make = boot.response if boot.scheme == "parametric" else boot.weights
    return np.array([make(b) for b in range(count)])


def uniforms(weights):
    """A weight over n is Beta(1, n - 1)."""
    return stats.beta.cdf(weights / len(Y), 1, len(Y) - 1)


def assert_independent(u, v):
    """On a 16 by 16 grid, which sees more than a correlation does."""
    table = np.histogram2d(u.ravel(), v.ravel(), 16, [[0, 1], [0, 1]])[0]
    assert stats.chi2_contingency(table).pvalue > LEVEL / 10


@pytest.fixture(scope="module")
def frw():
    return drawn(300)


def test_frw_weights_are_flat_dirichlet(frw):
    assert_allclose(frw.sum(axis=1), len(Y), rtol=1e-6)
    assert frw.min() > 0
    assert stats.kstest(uniforms(frw).ravel(), "uniform").pvalue > LEVEL
    for tail in (uniforms(frw) < 1e-3, uniforms(frw) > 1 - 1e-3):
        assert stats.binomtest(int(tail.sum()), tail.size, 1e-3).pvalue > LEVEL


@pytest.mark.parametrize("lag", [1, 2, 4, 8, 16, 64, 128])
def test_independent_across_rows_and_replicates(frw, lag):
    u = uniforms(frw)
    assert_independent(u[:, lag:], u[:, :-lag])
    assert_independent(u[lag:], u[:-lag])
    assert_independent(u[lag:, lag:], u[:-lag, :-lag])
    assert_independent(u[lag:, :-lag], u[:-lag, lag:])


def test_no_two_replicates_or_rows_are_alike(frw):
    for table in (uniforms(frw), uniforms(frw).T):
        z = np.corrcoef(table)[np.triu_indices(len(table), 1)] * np.sqrt(table.shape[1] - 1)
        assert np.abs(z).max() < 5.5
        assert abs(z.std() - 1) < 0.02


@pytest.mark.parametrize("scheme", SCHEMES)
def test_independent_across_seeds(scheme):
    first, second = (drawn(40, scheme=scheme, random_state=seed) for seed in (0, 1))
    # Rows differ in their means under two of the schemes.
    first, second = (w - w.mean(axis=0) for w in (first, second))
    for other in (second, np.roll(second, 1, axis=0), np.roll(first, 1, axis=1)):
        assert abs(np.sum(first * other)) < 4 * np.sqrt(np.sum(first**2 * other**2))


@pytest.mark.parametrize("count", [0.3, 2, 7, 1000])
def test_a_row_of_frequency_f_gets_gamma_f(count):
    frequency = np.where(np.arange(len(Y)) % 2, count, 1.0)
    shares = drawn(40, frequency) / frequency.sum()
    assert_allclose(shares.sum(axis=1), 1, rtol=1e-6)
    u = stats.beta.cdf(shares, frequency, frequency.sum() - frequency)
    assert min(stats.kstest(u[:, i::2].ravel(), "uniform").pvalue for i in (0, 1)) > LEVEL


@pytest.mark.parametrize("scheme", ["frw", "pairs"])
def test_sampling_weights_multiply(scheme):
    given = np.random.default_rng(0).uniform(0.1, 50, len(Y))
    boot = run(fr.BinaryGLM(weight_type="sampling"), X, Y, given, scheme=scheme)
    assert_allclose(boot.weights(2), given * drawn(3, scheme=scheme)[2], rtol=1e-6)


@pytest.mark.parametrize("scheme", ["frw", "pairs"])
def test_a_cluster_shares_one_weight(scheme):
    weights = drawn(100, scheme=scheme, clusters=CLUSTERS)
    own = weights[:, np.unique(CLUSTERS, return_index=True)[1]]
    assert_array_equal(weights, own[:, CLUSTERS])
    if scheme == "pairs":
        assert_array_equal(own.sum(axis=1), 100)
        assert abs(np.mean(own == 0) - 0.99**100) < 0.015
    else:
        shares = own / own.sum(axis=1, keepdims=True)
        assert stats.kstest(shares.ravel(), stats.beta(1, 99).cdf).pvalue > LEVEL


@pytest.mark.parametrize("scheme", ["frw", "pairs"])
@pytest.mark.parametrize("counts", [None, np.arange(len(Y)) % 4], ids=["rows", "counts"])
def test_strata_keep_their_sizes_and_tau_adds_the_outcome(scheme, counts):
    strata = np.minimum(CLUSTERS // 10, 2)
    for model, cells in [(fr.BinaryGLM(), strata), (fr.RareEventLogit(tau=0.01), 2 * strata + Y)]:
        weights = run(model, X, Y, counts, scheme=scheme, strata=strata).weights(1)
        assert_allclose(np.bincount(cells, weights), np.bincount(cells, counts), rtol=1e-6)
        assert weights.std() > 0.5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_row_without_weight_never_gains_any(scheme):
    counts = np.arange(len(Y)) % 3
    weights = run(fr.BinaryGLM(), X, Y, counts, scheme=scheme).weights(0)
    assert not weights[counts == 0].any()


@pytest.mark.parametrize("count", [1, 5, 400])
def test_pairs_are_multinomial(count):
    frequency = np.where(np.arange(len(Y)) % 2, count, 1)
    weights = drawn(40, None if count == 1 else frequency, scheme="pairs")
    assert_array_equal(weights.sum(axis=1), frequency.sum())
    law = stats.binom(frequency.sum(), frequency / frequency.sum())
    u = law.cdf(weights) - np.random.default_rng(0).random(weights.shape) * law.pmf(weights)
    for rows in (slice(0, None, 2), slice(1, None, 2), slice(0, 2), slice(-2, None)):
        assert stats.kstest(u[:, rows].ravel(), "uniform").pvalue > LEVEL


@pytest.mark.parametrize("count", [1, 6, 5000])
def test_parametric_outcomes_are_binomial(count):
    counts = np.full(len(Y), count)
    events = drawn(60, counts, scheme="parametric")
    law = stats.binom(count, fr.BinaryGLM().fit(X, Y).predict_proba(X)[:, 1])
    u = law.cdf(events) - np.random.default_rng(0).random(events.shape) * law.pmf(events)
    assert stats.kstest(u.ravel(), "uniform").pvalue > LEVEL
    assert_independent(u[1:], u[:-1])
    assert_independent(u[:, 1:], u[:, :-1])


def test_parametric_outcomes_keep_the_labels():
    boot = run(fr.BinaryGLM(), X, np.array(["no", "yes"])[Y], scheme="parametric")
    assert_array_equal(boot.response(2) == "yes", drawn(3, scheme="parametric")[2])


def test_jeffreys_weights_are_gamma():
    X, y = make_data(40, intercept=0)
    boot = run(fr.FirthLogit(), X, y, scheme="jeffreys", n_replicates=600)
    half = leverages(with_ones(X), with_ones(X) @ boot.estimate) / 2
    weights = np.array([boot.weights(b) for b in range(600)])
    own, other = weights[:, np.arange(40), y], weights[:, np.arange(40), 1 - y]
    u = special.gammainc(1 + half, own)
    assert stats.kstest(u.ravel(), "uniform").pvalue > LEVEL
    # Gamma(0.05) is often negligible, and the core then draws zero.
    floor = special.gammainc(half, 1e-9)
    v = np.where(
        other > 1e-9,
        special.gammainc(half, other),
        floor * np.random.default_rng(0).random(other.shape),
    )
    assert stats.kstest(v.ravel(), "uniform").pvalue > LEVEL
    assert_independent(u, v)
    assert_independent(v[1:], v[:-1])


PINNED = {
    ("frw", "rows"): [1.175942, 0.8633253, 0.5557315, 0.5927674, 0.06921191, 0.7400332],
    ("frw", "counts"): [0.9463263, 4.112394, 190.3489, 0.4770229, 1.742632, 184.9433],
    ("frw", "clusters"): [1.765232, 1.295956, 0.8342205, 0.8898159, 0.1038955, 1.11088],
    ("jeffreys", "rows"): [7.183064e-08, 0.9572453, 7.350594e-12, 0.7027654, 0.4523774, 0],
    ("jeffreys", "counts"): [0, 0.9572423, 0, 4.159831, 192.5446, 3.520403e-08],
    ("pairs", "rows"): [0, 1, 0, 0, 0, 3],
    ("pairs", "counts"): [0, 4, 197, 0, 6, 193],
    ("pairs", "clusters"): [1, 0, 2, 2, 1, 0],
    ("parametric", "rows"): [0, 0, 1, 0, 1, 1],
    ("parametric", "counts"): [1, 0, 74, 0, 1, 90],
}


@pytest.mark.parametrize("case", PINNED)
def test_pinned_draws(case):
    """Recorded output, not truth: a stored result must keep making the weights it was fitted to."""
    assert_allclose(pinned_draws(*case), PINNED[case], rtol=1e-5, atol=1e-7)


def pinned_draws(scheme, kind):
    given = {
        "counts": {"sample_weight": [1, 3, 200] * 20},
        "clusters": {"clusters": [0, 1, 2, 3, 4, 5] * 10},
    }
    rows = np.arange(60)
    X, y = np.cos(rows)[:, None], rows % 5 < 2
    options = given.get(kind, {}) | {"scheme": scheme, "random_state": 2024}
    boot = run(fr.BinaryGLM(), X, y, **options)
    return np.ravel((boot.response if scheme == "parametric" else boot.weights)(5))[:6]


@pytest.fixture
def two_threads():
    """Lifts OMP_NUM_THREADS=1, under which the comparison would be empty."""
    with threadpoolctl.threadpool_limits(2, "openmp"):
        if fr.build_info()["threads"] < 2:
            pytest.skip("needs two threads")
        yield


CONSTANT = {
    "logit": (fr.BinaryGLM(), 4),
    "wide": (fr.GEVRegression(shape=-0.2), 12),
    "shape": (fr.GEVRegression(), 4),
    "firth": (fr.FirthLogit(), 4),
    "king-zeng": (fr.RareEventLogit(tau=0.01, solver="tr-irls"), 4),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", CONSTANT)
def test_the_same_bits_for_any_threads_and_any_number_of_replicates(name, scheme, two_threads):
    model, width = CONSTANT[name]
    X, y = fr.datasets.make_rare_events(
        5003, width, event_rate=0.2, link="gev", shape=-0.2, random_state=0
    )
    expected = run(model, X, y, scheme=scheme, n_replicates=19, n_threads=1).replicates
    for count, threads in [(19, 2), (1, 2), (4, 1)]:
        boot = run(model, X, y, scheme=scheme, n_replicates=count, n_threads=threads)
        assert_array_equal(boot.replicates, expected[:count])


def test_the_same_bits_in_large_batches(two_threads):
    X, y = fr.datasets.make_rare_events(30_011, 10, event_rate=0.05, random_state=0)
    expected = run(fr.BinaryGLM(), X, y, n_replicates=131, n_threads=1)
    for count, threads in [(131, 2), (1, 2), (7, 1)]:
        boot = run(fr.BinaryGLM(), X, y, n_replicates=count, n_threads=threads)
        assert_array_equal(boot.replicates, expected.replicates[:count])


def test_random_state():
    def first(random_state):
        return run(fr.BinaryGLM(), X, Y, random_state=random_state).replicates.iloc[0, 0]

    generator = np.random.default_rng(5)
    assert first(generator) == first(np.random.default_rng(5)) != first(generator)
    assert first(np.random.RandomState(1)) == first(np.random.RandomState(1))
    assert first(None) != first(None)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_result_outlives_its_inputs_and_a_pickle(scheme):
    arrays = X.copy(), Y.astype(np.uint8), 1.0 + np.arange(len(Y)) % 2
    groups = {} if scheme == "parametric" else {"clusters": CLUSTERS.copy()}
    boot = run(fr.BinaryGLM(), *arrays, scheme=scheme, n_replicates=50, **groups)
    make = "response" if scheme == "parametric" else "weights"
    before = getattr(boot, make)(3)
    assert_array_equal(arrays[0], X)
    assert_array_equal(arrays[1], Y)
    for array in (*arrays, *groups.values()):
        array[:] = 0
    loaded = pickle.loads(pickle.dumps(boot))
    assert_array_equal(getattr(loaded, make)(3), before)
    assert loaded.summary(method="bca").equals(boot.summary(method="bca"))
    assert loaded.predict_interval(X[:3]).equals(boot.predict_interval(X[:3]))


def test_a_plain_result_holds_no_rows():
    small, large = (run(fr.BinaryGLM(), *make_data(n)) for n in (500, 50_000))
    assert len(pickle.dumps(large)) < len(pickle.dumps(small)) + 100


def test_other_python_threads_run_during_the_replicates(monkeypatch):
    """With no forced switches, the other thread runs only while the core has let go of the GIL."""

    ticks, gains, done = [0], [], threading.Event()

    def tick():
        while not done.wait(1e-4):
            ticks[0] += 1

    def watched(*arguments, fit=binding.fit, **options):
        before = ticks[0]
        found = fit(*arguments, **options)
        gains.append(ticks[0] - before)
        return found

    X, y = make_data(20_000)
    monkeypatch.setattr(binding, "fit", watched)
    interval, thread = sys.getswitchinterval(), threading.Thread(target=tick)
    sys.setswitchinterval(100)
    thread.start()
    try:
        run(fr.BinaryGLM(), X, y, n_replicates=500, n_threads=1)
    finally:
        done.set()
        thread.join()
        sys.setswitchinterval(interval)
    assert gains[-1] >= 5
