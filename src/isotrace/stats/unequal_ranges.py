"""The one warning that some runs recorded less than others."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Ints
from isotrace.core.errors import listed
from isotrace.stats.coverage import FEWEST_BEYOND_MZ, Coverage
from isotrace.stats.samples import Matrix, Unknown, is_present

# Runs of one method differ by a few scans, and their aligned times by the drift of the column.
LEAST_STEPS, LEAST_SHARE, SHARE_BY_DRIFT = 1.5, 0.01, 0.25
GAP_STEPS, GAP_WIDTHS = 2.5, 1.5
LEAST_MZ = 5.0
MOST_NAMES = 40
MINUTES_FROM_S = 1200
# Chance leaves no stretch of rows empty in which so many values are due.
VALUES_DUE, CUT_SHARE = 25, 0.02

UNEQUAL_RANGES = "cover the same ranges"
"""By these words the verdict knows the warning, and does not tell its consequences again."""
_WORDS = {
    "start": "a late start in {runs} (at {own}; others at {best})",
    "end": "an early end in {runs} (at {own}; others at {best})",
    "drift": "peptides elute so much earlier or later in {runs} that many were missed",
    "gap": "a gap without spectra in {runs} (between {own} and {best})",
    "low": "no m/z below {own} in {runs} (others from {best})",
    "high": "no m/z above {own} in {runs} (others up to {best})",
    "channel": "no usable {channel} scans in {runs}",
}
CONSEQUENCE = (
    "There they count as unknown, not as absent: they do not lower a peptide or protein, and what "
    "a whole condition could not show has the status not_measured and is no target. To compare "
    "them too, check that the files are complete, or measure again with the others' method."
)


class _Lack(NamedTuple):
    kind: str
    own: float = 0.0
    best: float = 0.0
    channel: str = ""


def describe_ranges(
    coverage: Coverage, ions: pl.DataFrame, design: pl.DataFrame, *, timed: bool = True
) -> tuple[dict[str, Any], list[str]]:
    """An account of the runs with a smaller range, and the warning if there are any."""
    lacks: defaultdict[tuple[str, str], list[tuple[str, _Lack]]] = defaultdict(list)
    counts, anywhere = {}, np.zeros(len(ions), np.bool_)
    # Each fraction may have a method of its own.
    for (fraction,), peers in design.partition_by("fraction", as_dict=True).items():
        own = np.arange(len(ions)) if fraction is None else coverage.ions_of_fraction[fraction]
        for run, found in _lacks(coverage.table, peers, ions["mz"].gather(own)).items():
            if len(beyond := own[coverage.beyond(run)[own]]):
                counts[run], anywhere[beyond] = len(beyond), True
                for lack in found:
                    lacks[lack.kind, lack.channel].append((run, lack))
    gapped = dict.fromkeys(run for run, _ in lacks.get(("gap", ""), ()))
    summary = {"ions_out_of_reach": counts, "runs_with_gaps": list(gapped)}
    if not lacks:
        return summary, []
    parts = [_phrase(lacks[key], timed) for key in sorted(lacks, key=_order)]
    return summary, [
        f"The runs do not {UNEQUAL_RANGES}: {'; '.join(parts)}. So {anywhere.sum():,} of "
        f"{len(ions):,} ions could not be measured in every run. {CONSEQUENCE}"
    ]


def infer_ranges(
    places: pl.DataFrame, values: Matrix, samples: Sequence[str]
) -> tuple[Unknown | None, list[str]]:
    """For a matrix alone: a long stretch of `mz` or `rt_s` without a value was not recorded."""
    filled = np.asarray(is_present(values).any(axis=1))
    orders = [
        order[(filled & np.isfinite(axis))[order]]
        for axis in (column.to_numpy() for column in places)
        for order in [np.argsort(axis, kind="stable")]
    ]

    def unknown(sample: int) -> Bools:
        present, found = is_present(values[:, sample]), ~filled  # Such rows hold cut peaks only.
        for order in orders:
            for stretch in _empty_stretches(np.flatnonzero(present[order]), len(order)):
                found[order[stretch]] = True
        return np.asarray(found & ~present)

    if not (short := [name for place, name in enumerate(samples) if unknown(place)[filled].any()]):
        return None, []
    return unknown, [
        f"The samples do not seem to {UNEQUAL_RANGES}: there are no values over a long "
        f"stretch of time or m/z in {listed(short, MOST_NAMES)}. Rows there count as unknown, not "
        "as absent, and have the status not_measured if a whole condition lacks them. For the "
        "exact ranges, compare the table within the folder that isotrace run wrote."
    ]


def _empty_stretches(filled: Ints, rows: int) -> Iterator[slice]:
    """Each takes in some rows on both sides, whose peaks may have been cut."""
    borders, beside = np.concatenate([[-1], filled, [rows]]), max(int(CUT_SHARE * rows), VALUES_DUE)
    lengths = np.diff(borders) - 1
    due = lengths * len(filled) / (rows - lengths).clip(1)
    for place in np.flatnonzero(due > VALUES_DUE):
        yield slice(max(borders[place] - beside, 0), borders[place + 1] + beside)


def _lacks(table: pl.DataFrame, peers: pl.DataFrame, mz: pl.Series) -> dict[str, list[_Lack]]:
    found: defaultdict[str, list[_Lack]] = defaultdict(list)
    table = table.filter(pl.col("run").is_in(peers["run"].implode())).sort("rt_start_s")
    ordered = np.sort(mz.to_numpy())
    for (channel,), rows in table.partition_by("channel", as_dict=True).items():
        widest = rows.select(
            pl.min("rt_start_s", "common_start_s", "low_mz"),
            pl.max("rt_end_s", "common_end_s", "high_mz"),
        ).row(0, named=True)
        for (run,), own in rows.partition_by("run", as_dict=True).items():
            found[run] += [*_in_time(own, widest), *_gaps(own, rows), *_in_mz(own, widest, ordered)]
        # A sample may be injected once for each polarity.
        has = pl.col("run").is_in(rows["run"].implode()).any().over("sample")
        for run in peers.filter(~has)["run"]:
            found[run].append(_Lack("channel", channel=channel))
    return {run: found[run] for run in peers["run"] if found[run]}


def _in_time(own: pl.DataFrame, widest: dict[str, Any]) -> Iterator[_Lack]:
    """A shorter gradient that shows the same peptides lacks nothing."""
    length_s = widest["rt_end_s"] - widest["rt_start_s"]
    least_s = max(own["peak_width_s"][0], LEAST_STEPS * own["step_s"][0], LEAST_SHARE * length_s)
    for kind, row in (("start", 0), ("end", -1)):
        names = f"rt_{kind}_s", f"common_{kind}_s"
        recorded_s, aligned_s = (abs(own[name][row] - widest[name]) for name in names)
        if recorded_s > least_s and aligned_s > least_s:
            yield _Lack(kind, own[names[0]][row], widest[names[0]])
        elif aligned_s > max(SHARE_BY_DRIFT * length_s, least_s):
            yield _Lack("drift")


def _gaps(own: pl.DataFrame, peers: pl.DataFrame) -> Iterator[_Lack]:
    least_s = max(GAP_WIDTHS * own["peak_width_s"][0], GAP_STEPS * own["step_s"][0])
    for from_s, to_s in zip(own["rt_end_s"][:-1], own["rt_start_s"][1:], strict=True):
        shown_s = peers["rt_end_s"].clip(from_s, to_s) - peers["rt_start_s"].clip(from_s, to_s)
        if (shown_s > least_s).any():
            yield _Lack("gap", from_s, to_s)


def _in_mz(own: pl.DataFrame, widest: dict[str, Any], ordered: np.ndarray) -> Iterator[_Lack]:
    low, high = own["low_mz"][0], own["high_mz"][0]
    outside = {"low": ordered.searchsorted(low), "high": len(ordered) - ordered.searchsorted(high)}
    for kind, limit in (("low", low), ("high", high)):
        if abs(limit - widest[f"{kind}_mz"]) > LEAST_MZ and outside[kind] >= FEWEST_BEYOND_MZ:
            yield _Lack(kind, limit, widest[f"{kind}_mz"])


def _order(key: tuple[str, str]) -> tuple[int, str]:
    return list(_WORDS).index(key[0]), key[1]


def _phrase(found: list[tuple[str, _Lack]], timed: bool) -> str:
    runs, lacks = zip(*found, strict=True)
    kind, own, best = lacks[0].kind, [one.own for one in lacks], [one.best for one in lacks]
    if kind == "gap":
        own, best = [min(own)], [max(best)]
    write: Callable[[float], str] = "{:.0f}".format
    unit = "{}"
    if kind not in ("low", "high") and not timed:
        # The borders lie halfway between two fractions' numbers.
        inward = 0.5 if kind == "start" else -0.5
        own = [value + inward for value in own]
        best = [value + (0.5 if kind == "gap" else inward) for value in best]
        unit = "fraction {}"
    elif kind not in ("low", "high"):
        unit = "{} s"
        if max(*own, *best) >= MINUTES_FROM_S:
            write, unit = (lambda value_s: f"{value_s / 60:.1f}"), "{} min"

    def span(values: Sequence[float]) -> str:
        return unit.format(" to ".join(dict.fromkeys(map(write, (min(values), max(values))))))

    names = listed(list(dict.fromkeys(runs)), MOST_NAMES)
    return _WORDS[kind].format(runs=names, own=span(own), best=span(best), channel=lacks[0].channel)
