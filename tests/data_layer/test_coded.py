import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrare._data import CodedMatrix, raise_for_non_finite, read_training
from fastrare._data.evaluation import Evaluator
from fastrare._data.table import Table
from fastrare._data.terms import Positions, assemble_coded

TERMS = [
    *["x", "single", "k", "flag", "text", "declared", "many", "C(k)", "C(declared)", "constant"],
    *["text:x", "single:declared", "text:declared", "many:C(k):text", "flag:x", "flag:text:k"],
    *["poly(x, 2):text", "C(text, contr.sum)", "C(declared, contr.poly):many", "x:single"],
    *["C(text, contr.treatment('q')):bs(x, df=4)", "C(flag)", "constant:x"],
]
LIBRARIES = [lambda frame: frame, pl.from_pandas, lambda f: pa.table(f.reset_index(drop=True))]


def make_frame(rng, n=300):
    columns = {
        "y": rng.integers(2, size=n),
        "x": rng.normal(size=n),
        "single": rng.normal(size=n).astype(np.float32),
        "k": rng.integers(3, size=n),
        "flag": rng.random(n) < 0.3,
        "text": rng.choice(list("pqr"), n),
        "declared": pd.Categorical(rng.choice(list("bdc"), n), categories=list("adebc")),
        "many": pd.Categorical(rng.integers(150, size=n).astype(str)),
        "constant": "same",
    }
    return pd.DataFrame(columns)


def build(assembler, coding, X):
    table = Table(X)
    return assembler(coding.blocks, Evaluator(table, coding.transform_state).read, table.n_rows)


def written_out(blocks, read, n_rows):
    """Each block is the row-wise Kronecker product of its parts' columns."""
    columns = []
    for block in blocks:
        product = np.ones((n_rows, 1))
        for part in block.parts:
            values = read(part.factor)
            if isinstance(values, Positions):
                table = np.eye(len(part.factor.levels)) if part.is_dummies else part.contrasts
                values = table[values.of_code[values.codes]]
            values = values.reshape(n_rows, -1)
            if values.shape[1] > len(part.names):
                values = np.delete(values, part.reference, axis=1)
            product = (values[:, :, None] * product[:, None]).reshape(n_rows, -1)
        columns.append(product)
    return np.hstack(columns)


def assert_well_formed(X):
    for _, values in X.numbers:
        assert values.shape == X.shape[:1] and values.dtype in (np.float32, np.float64)
    for term in X.terms:
        assert term.codes.dtype in (np.int8, np.int16, np.int32) and term.codes.flags.contiguous
        assert term.columns.dtype == np.int32 and term.codes.shape == X.shape[:1]
        assert ((term.codes >= 0) & (term.codes < len(term.columns))).all()
        assert ((term.columns >= -1) & (term.columns < X.shape[1])).all()
        assert not np.isin(term.columns, [j for j, _ in X.numbers]).any()
        assert term.values is None or (
            term.values.flags.contiguous and term.values.dtype.kind == "f"
        )


@pytest.mark.parametrize("seed", range(24))
def test_codes_stand_for_the_same_matrix_as_dummies(seed):
    rng = np.random.default_rng(seed)
    frame, make = make_frame(rng), LIBRARIES[seed % 3]
    terms = [str(seed % 2), TERMS[seed % len(TERMS)], *rng.choice(TERMS, 3)]
    coding = read_training(make(frame), formula="y ~ " + " + ".join(terms)).coding
    expected = build(written_out, coding, frame)
    X = build(assemble_coded, coding, make(frame))
    assert_well_formed(X)
    assert_array_equal(X.toarray(), expected)
    assert X.tocsr().has_canonical_format
    assert_array_equal(X.tocsr().toarray(), expected)
    assert_array_equal(pickle.loads(pickle.dumps(X)).toarray(), expected)
    for j in rng.integers(X.shape[1], size=5):
        assert_array_equal(X.column(j), expected[:, j])
    for rows in (slice(5, 50), slice(None, None, -3), [], [7, 7, 2], rng.random(300) < 0.2):
        assert_well_formed(X[rows])
        assert_array_equal(X[rows].toarray(), expected[rows])

    # Short pieces have fewer levels, and number them in their own ways.
    pieces = [frame.iloc[a:b] for a, b in [(0, 2), (2, 2), (2, 9), (9, 300)]]
    joined = CodedMatrix.concatenate([build(assemble_coded, coding, make(p)) for p in pieces])
    assert_well_formed(joined)
    assert_allclose(joined.toarray(), expected, atol=1e-14)


@pytest.mark.parametrize("formula", [None, "~ x + single + C(declared) + many"])
def test_neither_numbers_nor_codes_are_copied(formula):
    frame = make_frame(np.random.default_rng(0), 50_000)
    y, frame = frame["y"], frame[["x", "single", "declared", "many"]]
    coding = read_training(frame, y, formula=formula).coding
    tracemalloc.start()
    X = build(assemble_coded, coding, frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    for (_, values), name in zip(X.numbers, ["x", "single"], strict=True):
        assert np.shares_memory(values, frame[name].to_numpy())
    for term, name in zip(X.terms, ["declared", "many"], strict=True):
        # Before pandas 3, the codes of a category in C() may be copied.
        if not (formula and name == "declared" and pd.__version__ < "3"):
            assert np.shares_memory(term.codes, frame[name].array.codes)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_a_level_that_first_occurs_late_is_found(dtype):
    frame = pl.DataFrame({"g": pl.Series(["c", "b"] * 20_000 + ["a", "b"], dtype=dtype)})
    coding = read_training(frame, np.arange(40_002) % 2).coding
    X = build(assemble_coded, coding, frame)
    assert coding.names == ["g[T.b]", "g[T.c]"]
    assert X[-4:].toarray().tolist() == [[0, 1], [1, 0], [0, 0], [1, 0]]


def test_faults_are_named_by_column():
    frame = make_frame(np.random.default_rng(0))
    coding = read_training(frame, formula="y ~ single + text:x").coding
    raise_for_non_finite(build(assemble_coded, coding, frame), coding.names)
    frame.loc[:1, ["single", "x", "text"]] = [np.float32("nan"), np.inf, "q"]
    with pytest.raises(ValueError, match=r"NaN.*'single' \(2\).*infinity.*'text\[q\]:x' \(2\)"):
        raise_for_non_finite(build(assemble_coded, coding, frame), coding.names)


def test_codes_beyond_the_categories_are_refused():
    column = pd.Categorical.from_codes(np.array([0, 1, 5, 0], np.int8), ["a", "b"], validate=False)
    with pytest.raises(ValueError, match="'g' has codes beyond"):
        read_training(pd.DataFrame({"g": column}), [0, 1, 0, 1])
