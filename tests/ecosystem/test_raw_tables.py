"""Real tables straight from read_csv give a table, and warnings that explain its gaps."""

import numpy as np
import pytest

import fastrare as fr


def fit(frame):
    y = frame.pop("y")
    with pytest.warns(UserWarning) as caught:
        model = fr.GEVRegression().fit(frame, y)
    assert model.converged_
    assert model.predict_proba(frame)[:, 1].mean() == pytest.approx(y.mean(), rel=0.01)
    return model.summary(), {warning.category: str(warning.message) for warning in caught}


def test_norauto(real_table):
    table, told = fit(real_table("norauto"))
    assert list(told) == [fr.ShapeWarning] and "on its bound" in told[fr.ShapeWarning]
    assert table.attrs["reference_levels"].keys() == {"DistLimit", "GeoRegion"}
    assert np.isfinite(table.drop("shape")).all(axis=None)
    assert table.loc["Expo", "lower"] > 0  # A longer exposure brings more claims.


def test_nycflights13(real_table):
    frame = real_table("nycflights13")
    events = frame.groupby("dest")["y"].sum()
    table, told = fit(frame)
    assert told.keys() == {fr.CollinearityWarning, fr.SeparationWarning, fr.ShapeWarning}
    assert "minute" in told[fr.CollinearityWarning]
    assert table.loc[["minute", "cancelled", "carrier[T.HA]"]].isna().all(axis=None)
    assert np.isfinite(table.loc[["month", "distance", "carrier[T.AA]"]]).all(axis=None)

    # The warning must name the causes, and must not blame a destination that has events.
    separation = told[fr.SeparationWarning]
    assert "cancelled" in separation and events.index[events == 0][0] in separation
    assert events.idxmax() not in separation
