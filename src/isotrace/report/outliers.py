"""The rules by which a run or sample stands out from the others.

A difference counts only if it is large enough to matter, lies far outside the scatter of the
others, and is not shared by the other replicates of its condition.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import MAD_TO_SIGMA, Floats
from isotrace.report.measures import Measures

SIGMAS = 4.0
FEWEST_FOR_SCATTER = 4  # other runs; with fewer, only the size of a difference decides
ONE_OTHER_CAUTION = 1.5
LOW, EITHER, HIGH = -1, 0, 1


class Rule(NamedTuple):
    measure: str
    side: int
    least: float
    """The smallest difference that matters: a factor if `relative`."""
    relative: bool
    sentence: str
    """May use `own`, `usual`, their `difference`, `ratio` and its `inverse`, and time's `unit`."""
    advice: str
    or_times: tuple[float, str] | None = None
    """The difference must also exceed so many times the usual value of another measure."""
    side_of_two: int = EITHER
    """Of only two runs, either could be the one that is off. This side says which to name."""


_LOADING = "Check the amount injected, the digestion and the spray or matrix."
_COLUMN = "Check the column, the solvents and the pumps for leaks."
_CALIBRATE = "Recalibrate the instrument."
RUN_RULES = (
    Rule("features", LOW, 1.7, True, "It has {own:,.0f} features, against {usual:,.0f}.", _LOADING),
    Rule(
        "tic",
        EITHER,
        2.5,
        True,
        "Its ion current is {ratio:.2g} times the usual.",
        _LOADING,
        side_of_two=LOW,
    ),
    Rule(
        "missing",
        HIGH,
        0.25,
        False,
        "It lacks {own:.0%} of the ions that most runs have, against {usual:.0%}.",
        "Do not read its empty cells as absent peptides.",
    ),
    Rule(
        "peak_width",
        HIGH,
        1.5,
        True,
        "Its peaks are {own:.3g} {unit} wide, against {usual:.3g}.",
        _COLUMN,
    ),
    Rule(
        "time_shift",
        EITHER,
        0.0,
        False,
        "It elutes {difference:+.0f} {unit} from the usual time. Alignment allows for that.",
        _COLUMN,
        (8, "peak_width"),
    ),
    Rule(
        "time_warp",
        HIGH,
        0.0,
        False,
        "Parts of it elute {own:,.0f} {unit} from the usual time, against {usual:,.0f}.",
        _COLUMN,
        (0.08, "span"),
    ),
    Rule(
        "time_scatter",
        HIGH,
        2.5,
        True,
        "After alignment its times scatter by {own:.2g} {unit}, against {usual:.2g}.",
        _COLUMN,
        (0.25, "peak_width"),
    ),
    Rule(
        "mass_drift",
        EITHER,
        10.0,
        False,
        "Its masses lie {difference:+.1f} ppm from the usual. Linking allows for that.",
        _CALIBRATE,
        (6, "mass_scatter"),
    ),
    Rule(
        "mass_scatter",
        HIGH,
        2.5,
        True,
        "Its masses scatter by {own:.2g} ppm, against {usual:.2g}.",
        _CALIBRATE,
    ),
    Rule(
        "resolution",
        LOW,
        1.5,
        True,
        "Its resolution is {own:,.0f}, against {usual:,.0f}.",
        "Check the laser power and the thickness of the spots.",
    ),
    Rule(
        "low_confidence",
        HIGH,
        0.15,
        False,
        "{own:.0%} of its features are of low confidence, against {usual:.0%}.",
        "Look for contaminants, and check the mass calibration.",
    ),
    Rule(
        "singly_charged",
        HIGH,
        0.25,
        False,
        "{own:.0%} of its features are singly charged, against {usual:.0%}.",
        "Look for polymers or detergent, and check the spray.",
    ),
    Rule(
        "identified",
        LOW,
        2.5,
        True,
        "MS/MS identified {own:,.0f} of its peptides, against {usual:,.0f}.",
        "Check that its identifications are complete, and of this run.",
    ),
    Rule(
        "pairs",
        LOW,
        2.0,
        True,
        "It has {own:,.0f} heavy/light pairs, against {usual:,.0f}.",
        "Check that both channels were labelled and mixed.",
    ),
)
SCATTER_RULE = Rule(
    "scatter",
    HIGH,
    1.7,
    True,
    "It agrees poorly with every other sample: its log2 ratios to the most similar one scatter by "
    "{own:.2f}, against {usual:.2f}.",
    "Check its preparation, and whether it is the sample that it should be.",
)
VALUES_RULE = Rule(
    "values", LOW, 1.7, True, "It has {own:,.0f} values, against {usual:,.0f}.", _LOADING
)
FACTOR_RULE = Rule(
    "factor",
    EITHER,
    2.5,
    True,
    "Its intensities are {inverse:.2g} times the usual, judging by its normalisation factor.",
    _LOADING,
    side_of_two=HIGH,
)


def stand_out(
    rule: Rule,
    measures: Measures,
    peers: Sequence[str],
    conditions: Mapping[str, str | None],
    unit: str,
) -> Iterator[tuple[str, str]]:
    """Each name among `peers` that breaks the rule, with the sentence that says how."""
    names = [name for name in peers if rule.measure in measures[name]]
    values = np.array([measures[name][rule.measure] for name in names], np.float64)
    if rule.relative:
        names, values = [n for n, v in zip(names, values, strict=True) if v > 0], values[values > 0]
    side = rule.side or (rule.side_of_two if len(names) == 2 else EITHER)
    if len(names) < (3 if side == EITHER else 2):
        return
    placed, least = (np.log(values), np.log(rule.least)) if rule.relative else (values, rule.least)
    least *= ONE_OTHER_CAUTION if len(names) == 2 else 1
    smallest = _smallest_difference(rule, measures, names)
    labels = np.array([conditions.get(name) or "" for name in names])
    for place, name in enumerate(names):
        others = np.arange(len(names)) != place
        replicates = others & (labels == labels[place]) & (labels != "")
        own, usual = values[place], float(np.median(values[others]))
        if (
            abs(own - usual) > smallest
            and _is_far(placed[place], placed[others], side, least)
            and _differs_from_replicates(rule, place, values, replicates, smallest)
        ):
            figures = {"difference": own - usual}
            figures |= {"ratio": own / usual, "inverse": usual / own} if rule.relative else {}
            yield name, rule.sentence.format(own=own, usual=usual, unit=unit, **figures)


def _smallest_difference(rule: Rule, measures: Measures, names: list[str]) -> float:
    if not rule.or_times:
        return 0.0
    times, other = rule.or_times
    known = [measures[name][other] for name in names if other in measures[name]]
    return times * float(np.median(known)) if known else (0.0 if rule.least else np.inf)


def _is_far(own: float, others: Floats, side: int, least: float) -> bool:
    usual = float(np.median(others))
    if len(others) >= FEWEST_FOR_SCATTER:
        least = max(least, SIGMAS * MAD_TO_SIGMA * float(np.median(abs(others - usual))))
        return _lead(own - usual, side) > least
    # Of two or three others, one may be the faulty one, and would drag the median along.
    agreed = len(others) == 3 and float(np.ptp(others)) < least
    return all(_lead(own - other, side) > least for other in ([usual] if agreed else others))


def _differs_from_replicates(
    rule: Rule, place: int, values: Floats, replicates: np.ndarray, smallest: float
) -> bool:
    """Conditions may well differ, as a pull-down does from its control."""
    if not replicates.any():
        return True
    own, theirs = values[place], values[replicates]
    leads = np.log(own / theirs) if rule.relative else own - theirs
    least = np.log(rule.least) if rule.relative else max(rule.least, smallest)
    return bool(np.mean([_lead(lead, rule.side) > 2 / 3 * least for lead in leads]) > 0.5)


def _lead(difference: float, side: int) -> float:
    return abs(difference) if side == EITHER else side * difference
