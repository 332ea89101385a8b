"""Wording shared by the input checks."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def listing(items: Iterable[Any], limit: int = 5, *, quote: bool = True) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    text = ", ".join(repr(item) if quote else item for item in items[:limit])
    return text + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def suggestion(name: str, known: Sequence[str]) -> str:
    """A sentence on what the user may have meant by `name`."""
    close = difflib.get_close_matches(name, known[:5000], n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(known, 10)}."


def raise_for_counts(counts: Mapping[str, tuple[int, int]]) -> None:
    """Refuse the columns, if any, whose counts of missing and infinite cells are not zero."""
    faults = []
    for position, fault in enumerate(["missing values (NaN)", "infinity"]):
        cells = [f"{name!r} ({n[position]:,})" for name, n in counts.items() if n[position]]
        if cells:
            noun = "column" if len(cells) == 1 else "columns"
            faults.append(f"{fault} in {noun} {listing(cells, 10, quote=False)}")
    if faults:
        raise ValueError(
            f"X contains {', and '.join(faults)}. No row is dropped for you: remove those rows "
            "or fill them in, for example with sklearn.impute.SimpleImputer."
        )
