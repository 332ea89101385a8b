"""Turns a run's figures into tables, a JSON file and a chart."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

import chart
import machine
from races import NUMPY

ROOT = Path(__file__).parents[1]
BEGIN, END = "<!-- measured -->", "<!-- end measured -->"


@dataclass
class Cost:
    """The ratio of two of our own figures, and its bound."""

    what: str
    above: float
    below: float
    unit: str
    least: float | None = None
    most: float | None = None

    @property
    def ratio(self):
        return self.above / max(self.below, 1e-9)

    @property
    def holds(self):
        return self.ratio >= self.least if self.most is None else self.ratio <= self.most


@dataclass
class Results:
    scale: float
    races: list = field(default_factory=list)
    costs: list = field(default_factory=list)
    not_run: list = field(default_factory=list)
    measured: set = field(default_factory=set)

    def add(self, test, *figures):
        self.measured.add(test.nodeid)
        for figure in figures:
            (self.costs if isinstance(figure, Cost) else self.races).append(figure)


def _digits(value):
    return f"{float(f'{value:.3g}'):,g}"


def _amount(value, unit="seconds"):
    if unit == "bytes":
        return f"{_digits(value / 1e6)} MB"
    return f"{_digits(value)} s" if value >= 1 else f"{_digits(1000 * value)} ms"


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _race_cells(race):
    def time(entry):
        return _amount(entry.seconds / (race.replicates or 1)) if entry.seconds else entry.note

    numpy = [time(entry) for entry in race.others if entry.name == NUMPY]
    library = race.fastest_library()
    libraries = [f"{library.name} {time(library)}"] if library else []
    libraries += [
        f"{entry.name}: {entry.note}"
        for entry in race.others
        if entry.name != NUMPY and entry.note not in ("", "slower")
    ]
    return [
        f"`{race.name}`",
        race.problem + (f", per replicate of {race.replicates:,}" if race.replicates else ""),
        time(race.ours),
        _digits(race.passes) if race.passes else "–",
        f"{race.share_of_limit:.0%}" if race.share_of_limit else "–",
        numpy[0] if numpy else "–",
        "; ".join(libraries) or "–",
        f"**{_digits(race.ratio)}×**" if race.ratio else "–",
    ]


def _target_cells(race):
    return [
        f"{target}×" + ("" if race.ratio and race.ratio >= target else " (missed)")
        for target in (race.floor, race.goal)
    ]


def _cost_cells(cost):
    bound = f"at least {cost.least}" if cost.most is None else f"at most {cost.most}"
    return [
        cost.what,
        f"{_amount(cost.above, cost.unit)} / {_amount(cost.below, cost.unit)}",
        f"**{_digits(cost.ratio)}**",
        bound + ("" if cost.holds else " (missed)"),
    ]


def _markdown(results, host, figure):
    versions = ", ".join(f"{name} {version}" for name, version in host["versions"].items())
    parts = [
        f"Measured on {host['processor']} with {host['threads']} threads and the `{host['simd']}` "
        f"kernels, built by {host['compiler']}. The single-precision peak was "
        f"{host['multiply_adds_per_second'] / 1e9:.0f} billion multiply-adds a second. {versions}."
    ]
    if results.scale != 1:
        parts.append(f"**A smoke run at scale {results.scale}: its figures mean nothing.**")
    header = ["row", "problem", "fastrare", "passes", "of limit", NUMPY, "fastest library", "ratio"]
    if rows := [_race_cells(race) + _target_cells(race) for race in results.races if race.floor]:
        parts += [f"![Each row's ratio, floor and goal]({figure})"]
        parts += [_table([*header, "floor", "goal"], rows)]
    if rows := [_race_cells(race) for race in results.races if not race.floor]:
        parts += ["### Other data", _table(header, rows)]
    if rows := [_cost_cells(cost) for cost in results.costs]:
        parts += ["### Threads, memory and size", _table(["", "figures", "ratio", "bound"], rows)]
    if results.not_run:
        parts.append(f"Not run: {'; '.join(results.not_run)}.")
    return "\n\n".join(parts)


def write(results, is_full, root=ROOT):
    """A full run rewrites the manual's figures; any other goes to build/. Gives the page's path."""
    if is_full:
        page, raw = root / "docs/benchmarks.md", root / "bench/results/speed.json"
    else:
        page, raw = root / "build/bench/speed.md", root / "build/bench/speed.json"
    figure, host = page.parent / "figures/speed.png", machine.describe()
    for path in (raw, figure):
        path.parent.mkdir(parents=True, exist_ok=True)

    figures = {
        "machine": host,
        "scale": results.scale,
        "races": [{**asdict(race), "ratio": race.ratio} for race in results.races],
        "costs": [{**asdict(cost), "ratio": cost.ratio} for cost in results.costs],
    }
    raw.write_text(json.dumps(figures, indent=1, ensure_ascii=False) + "\n", "utf-8")
    text = _markdown(results, host, figure.relative_to(page.parent))
    if is_full:
        before, _, after = re.split(f"{BEGIN}|{END}", page.read_text("utf-8"))
        text = f"{before}{BEGIN}\n\n{text}\n\n{END}{after}"
    page.write_text(text.rstrip() + "\n", "utf-8")
    if rows := [race for race in results.races if race.floor]:
        chart.draw(rows, figure)
    return page
