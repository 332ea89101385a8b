"""The areas under the ROC and precision-recall curves, from one sort for any weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.specs import Array


class Curve(NamedTuple):
    """Weights at each distinct score of an event, from the highest down."""

    events: Array
    tied: Array  # of the non-events with that very score
    above: Array  # of the non-events with a higher one
    non_events: float  # in all

    def auroc(self) -> float:
        outranked = (self.events * (self.above + self.tied / 2)).sum()
        return float(1 - outranked / (self.events.sum() * self.non_events))

    def auprc(self) -> float:
        """Davis and Goadrich's integral: within a tie, both counts grow in proportion."""
        found = np.cumsum(self.events)
        before = found - self.events
        flagged, added = before + self.above, self.events + self.tied
        purity = self.events / np.where(added > 0, added, 1)
        growth = np.log1p(added / np.where(flagged > 0, flagged, np.inf))
        excess = purity * self.above - (1 - purity) * before
        return float((purity * (self.events - excess * growth)).sum() / found[-1])

    def classes_overlap(self) -> bool:
        """Whether some non-event outranks an event, and some event a non-event."""
        live = np.flatnonzero(self.events)
        highest, lowest = live[0], live[-1]
        some_below = self.above[highest] + self.tied[highest] < self.non_events * (1 - 1e-14)
        return bool(self.above[lowest] > 0 and some_below)


class Ranking:
    """The order of the scores, which every weighting of the same rows shares."""

    def __init__(self, score: Array, event_rows: Array, non_event_rows: Array) -> None:
        self._event_rows, of_events = _descending(score, event_rows)
        self._non_event_rows, of_non_events = _descending(score, non_event_rows)
        self._firsts = np.flatnonzero(np.concatenate([[True], of_events[1:] != of_events[:-1]]))
        levels = of_events[self._firsts]
        self._n_above = np.searchsorted(of_non_events, levels)
        # Ties between the classes are few as a rule, so only they are searched for twice.
        self._n_through = self._n_above.copy()
        tied = np.flatnonzero(of_non_events.take(self._n_above, mode="clip") == levels)
        self._n_through[tied] = np.searchsorted(of_non_events, levels[tied], side="right")

    def curve(self, weights: Array) -> Curve:
        passed = np.zeros(len(self._non_event_rows) + 1)
        np.cumsum(weights.take(self._non_event_rows), out=passed[1:])
        events = np.add.reduceat(weights.take(self._event_rows), self._firsts)
        above = passed.take(self._n_above)
        return Curve(events, passed.take(self._n_through) - above, above, float(passed[-1]))


def _descending(score: Array, rows: Array) -> tuple[Array, Array]:
    """The rows from the highest score down, and their negated scores."""
    negated = -score.take(rows)
    order = np.argsort(negated)
    return rows.take(order), negated.take(order)
