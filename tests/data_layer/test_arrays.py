import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from fastrare._data import (
    raise_for_non_finite,
    read_groups,
    read_labels,
    read_offset,
    read_training,
)

X = np.array([[1.0, 0, 2], [0, 3, 0], [4, 5, 0], [0, 0, 6]])
X.flags.writeable = False
Y = [0, 1, 0, 1]


def test_float_arrays_are_used_where_they_lie(tmp_path):
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    for given in (X, np.asfortranarray(X), X[::-1, ::2], X.astype(np.float32), mapped):
        data = read_training(given, Y)
        assert np.shares_memory(data.X, given) and type(data.X) is np.ndarray
        assert np.shares_memory(data.coding.transform(given), given)
    assert data.coding.names == ["x0", "x1", "x2"]
    assert data.coding.term_columns("x1") == [1]


def test_other_arrays_are_converted():
    unaligned = np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)
    others = [X.astype(dtype) for dtype in (">f8", int, np.float16, object)]
    for given in (*others, unaligned, X.tolist(), np.ma.array(X)):
        matrix = read_training(given, Y).X
        assert matrix.dtype == np.float64 and matrix.flags.aligned
        assert_array_equal(matrix, X)


def test_non_finite_cells_are_counted():
    matrix = read_training(np.ma.masked_equal(X, 0), Y).X
    matrix[0, 0] = np.inf
    with pytest.raises(ValueError, match=r"NaN.*'a' \(2\), 'b' \(2\).*infinity in column 'a' \(1"):
        raise_for_non_finite(matrix, list("abc"))
    with pytest.raises(ValueError, match=r"NaN.*'x0' \(2\).*infinity"):
        read_training(sparse.csr_array(matrix), Y)
    raise_for_non_finite(np.full((3, 2), 1e308), list("ab"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[:, 0]}, "Reshape your data"),
        ({"X": X[:0]}, r"0 sample\(s\)"),
        ({"X": X.astype(str)}, "text"),
        ({"X": X.astype(str).astype(object)}, "text"),
        ({"X": [[1, 2], [1]]}, "not a rectangular"),
        ({"y": Y[:3]}, "4 rows, but y has length 3"),
        ({"y": [0, 0.5, 0, 0.5]}, "Unknown label type: continuous"),
        ({"y": [0, 1, 2, 1]}, "Only binary classification is supported."),
        ({"y": list("abca")}, "Only binary classification is supported."),
        ({"y": [1, 1, 1, 1]}, "only one class"),
        ({"y": [0, 1, None, 1]}, "1 missing"),
        ({"y": ["a", "b", np.nan, "a"]}, "1 missing"),
        ({"y": ["a", "", "", "a"]}, "2 missing"),
        ({"y": np.ma.array(Y, mask=[1, 0, 0, 0])}, "1 missing"),
        ({"y": [0, np.inf, 0, np.inf]}, "infinity"),
        ({"sample_weight": [1, -1, 1, 1]}, "Negative values in sample_weight"),
        ({"sample_weight": [1, 0, 1, 0]}, "zero in every row of class 1"),
        ({"sample_weight": [0, 1, 0, 1]}, "zero in every row of class 0"),
        ({"sample_weight": "w"}, "not a data frame"),
        ({"offset": [0, np.nan, 0, 0]}, "offset must be finite"),
        ({"clusters": [1, 1, 1, 1]}, "at least 2 clusters"),
        ({"clusters": ["a", None, "b", "b"]}, "clusters has 1 missing"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        read_training(**{"X": X, "y": Y} | arguments)


@pytest.mark.parametrize("make", [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array])
@pytest.mark.parametrize("classes", [[0, 1], [-1, 1], [1.0, 2.0], [False, True], ["no", "yes"]])
def test_labels(make, classes):
    given = make([classes[i] for i in (1, 0, 0, 1)])
    y, found = read_labels(given)
    assert y.dtype == np.uint8 and y.tolist() == [1, 0, 0, 1]
    assert found.tolist() == classes and found.dtype == np.asarray(given).dtype


def test_a_column_of_labels_is_flattened():
    with pytest.warns(DataConversionWarning, match="column-vector"):
        assert read_labels(np.array(Y)[:, None])[0].tolist() == Y


def test_offsets_and_groups():
    assert read_offset(2, X, 4).tolist() == [2, 2, 2, 2]
    assert read_offset(X[:, 0], X, 4).flags.c_contiguous
    assert read_groups([(2, "a"), (1, "b"), (2, "a"), (1, "a")], "strata", X).tolist() == [
        2,
        1,
        2,
        0,
    ]
    assert read_groups([1, "1", 1, 2.5], "strata", X).tolist() == [0, 1, 0, 2]
    assert read_groups(pl.Series(list("bbab")), "strata", X).tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
@pytest.mark.parametrize("make", [sparse.csr_array, sparse.csr_matrix])
def test_sparse_formats(make, layout):
    matrix = read_training(make(X.astype(np.int8)).asformat(layout), Y).X
    assert type(matrix) is sparse.csr_array and matrix.dtype == np.float64
    assert_array_equal(matrix.toarray(), X)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_canonical_csr_is_shared(index_type):
    given = sparse.csr_matrix(X)
    given.indices, given.indptr = given.indices.astype(index_type), given.indptr.astype(index_type)
    matrix = read_training(given, Y).X
    for part in ("data", "indices", "indptr"):
        assert np.shares_memory(getattr(matrix, part), getattr(given, part))


@pytest.mark.parametrize("make", [sparse.csr_array, sparse.csc_array])
def test_stale_flags_are_ignored_and_the_input_is_untouched(make):
    given = make(X)
    assert given.has_canonical_format
    given.indices[:4] = [2, 0, 1, 1]
    given.indices[-1] = given.indices[-2]
    expected, before = given.toarray(), (given.data.tolist(), given.indices.tolist())
    matrix = read_training(given, Y).X
    assert_array_equal(matrix.toarray(), expected)
    assert_array_equal(matrix.indices, sparse.csr_array(expected).indices)
    assert (given.data.tolist(), given.indices.tolist()) == before


@pytest.mark.parametrize("layout", ["csr", "csc", "bsr"])
@pytest.mark.parametrize(
    ("part", "damage"),
    [
        ("indices", lambda a: a + 10**6),
        ("indices", lambda a: a - 1),
        ("indices", lambda a: a[:-1]),
        ("indices", lambda a: a.astype(float)),
        ("data", lambda a: a[:-1]),
        ("indptr", lambda a: a[:-1]),
        ("indptr", lambda a: a + 1),
        ("indptr", lambda a: a * 100),
        ("indptr", lambda a: np.r_[0, 10**6, a[2:]]),
    ],
)
def test_malformed_compressed_matrices(layout, part, damage):
    given = sparse.csr_array(X).asformat(layout)
    setattr(given, part, damage(getattr(given, part)))
    with pytest.raises(ValueError, match="malformed sparse"):
        read_training(given, Y)


def test_other_malformed_matrices():
    far, negative, short = (sparse.coo_array(X) for _ in range(3))
    far.row[0], negative.col[0], short.data = 4, -1, short.data[:-1]
    lists, diagonals = sparse.lil_array(X), sparse.dia_array(X)
    lists.data[0].append(1.0)
    diagonals.offsets = diagonals.offsets[1:]
    for given in (far, negative, short, lists, diagonals):
        with pytest.raises(ValueError, match="malformed sparse"):
            read_training(given, Y)
