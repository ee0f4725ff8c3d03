"""Which runs and samples look wrong, why, and what to do about each.

Some faults show in a run by itself. The rest show against its peers, by a `Rule`: a difference
counts only if it is large enough to matter, lies far outside the scatter of the others (by their
median absolute deviation), and is not shared by the other replicates of its condition.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import MAD_TO_SIGMA, Floats
from isotrace.report.material import Material
from isotrace.report.measures import Measures, peer_groups
from isotrace.report.similarity import likely_swaps

# These hold whatever the other runs do, so they also catch a fault that all runs share.
MOST_LOW_CONFIDENCE, LEAST_ON_FEATURES, FEWEST_TO_JUDGE = 0.3, 0.5, 50
MOST_LOST_FRACTIONS = 0.05
FARTHEST_PPM, FARTHEST_SCATTERS = 15.0, 6.0

SIGMAS = 4.0
FEWEST_FOR_SCATTER = 4  # other runs; with fewer, only the size of a difference decides
ONE_OTHER_CAUTION = 1.5
LOW, EITHER, HIGH = -1, 0, 1

Problem = tuple[str, str, str]
"""The name of a run or sample, what is wrong with it, and what to do."""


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


@dataclass
class Flagged:
    name: str
    reasons: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)


def flag_outliers(material: Material, runs: Measures, samples: Measures) -> list[Flagged]:
    """Those with most reasons come first. A sample of a single run goes by the run's name."""
    design, problems = material.design, list(_alone(material, runs))
    problems += _compare(RUN_RULES, runs, design, "run", material.lag_unit)
    alone = design.filter(pl.col("sample").is_unique()) if runs else design.clear()
    run_of = dict(alone.select("sample", "run").iter_rows())
    for name, reason, advice in _of_samples(material, samples):
        problems.append((run_of.get(name, name), reason, advice))
    problems += _of_feature_tables(material)
    flagged: dict[str, Flagged] = {}
    for name, reason, advice in problems:
        one = flagged.setdefault(name, Flagged(name))
        one.reasons.append(reason)
        one.advice += [advice] * (advice not in one.advice)
    return sorted(flagged.values(), key=lambda one: -len(one.reasons))


def _compare(
    rules: Sequence[Rule], measures: Measures, design: pl.DataFrame, kind: str, unit: str = ""
) -> list[Problem]:
    conditions = dict(design.select(kind, "condition").iter_rows())
    return [
        (name, sentence, rule.advice)
        for rule in (rules if measures else ())
        for peers in peer_groups(design, kind)
        for name, sentence in stand_out(rule, measures, peers, conditions, unit)
    ]


def _alone(material: Material, runs: Measures) -> Iterator[Problem]:
    for run, own in material.entry("set_aside").items():
        yield run, f"It is not in these results: {own['cause']}.", f"{own['remedy']}."
    lone = {group[0] for group in peer_groups(material.design, "run") if len(group) == 1}
    first_with: dict[str, str] = {}
    for run, own in runs.items():
        digest = material.entry("runs", run).get("sha256")
        if digest and (original := first_with.setdefault(digest, run)) != run:
            yield run, f"It is a copy of {original}.", "Leave it out: it passes for a replicate."
        if own.get("features") == 0:
            yield run, "It has no features.", "Check that it holds MS1 spectra of peptides."
            continue
        if run not in lone and material.entry("matching", "runs", run).get("aligned") is False:
            reason = "It could not be aligned, so its ions are in rows of their own."
            yield run, reason, "Check whether it is a blank, a failed run or an unrelated sample."
        if gap := own.get("gap"):
            start, end = material.on_time_axis(np.array(gap[:2]))
            when = (
                f"{start:.1f} to {end:.1f} min"
                if material.timed
                else f"fraction {start:.0f} to {end:.0f}"
            )
            reason = (
                f"From about {when} it lacks {gap.missing:.0%} of the ions that most runs have."
            )
            yield run, reason, "See its ion current there: the signal may have dropped out."
        yield from _of_masses(material, run, own)
        yield from _of_label(material, run)
        yield from _of_fractions(material, run)


def _of_masses(material: Material, run: str, own: dict[str, float]) -> Iterator[Problem]:
    if own.get("features", 0) >= FEWEST_TO_JUDGE:
        yield from _low_confidence(run, own.get("low_confidence"))
    matches = material.entry("ties", run)
    named, on_features = matches.get("identifications", 0), matches.get("on_features", 0)
    if named >= FEWEST_TO_JUDGE and on_features < LEAST_ON_FEATURES * named:
        reason = f"Only {on_features:,} of its {named:,} identifications lie on a feature."
        yield run, reason, "Check that they are of this run, and the unit of their times."
    farthest = max(FARTHEST_PPM, FARTHEST_SCATTERS * (matches.get("mass_scatter_ppm") or 0))
    if on_features >= FEWEST_TO_JUDGE and abs(error := own.get("mass_error", 0)) > farthest:
        reason = f"Its masses lie {error:+.1f} ppm from those of its identified peptides."
        yield run, reason, "Recalibrate the instrument."


def _of_label(material: Material, run: str) -> Iterator[Problem]:
    channels = material.entry("runs", run, "pairs").values()
    advice = "Check --label, and that the sample holds every channel."
    if better := sorted({name for own in channels for name in own.get("better_labels", ())}):
        yield run, f"Its features fit {' or '.join(better)} better than the label given.", advice
    if channels and not any(own["pairs"] for own in channels):
        yield run, "It has no heavy/light pairs.", advice


def _low_confidence(name: str, share: float | None) -> Iterator[Problem]:
    if share and share > MOST_LOW_CONFIDENCE:
        advice = "Check the mass calibration, and that the FASTA file and label fit the sample."
        yield name, f"{share:.0%} of its features do not look like peptides as reported.", advice


def _of_feature_tables(material: Material) -> Iterator[Problem]:
    for name, own in material.entry("quality", "tables").items():
        if not own["features"]:
            yield name, "It has no features.", "Check that it is the right file."
        elif own["judged"] >= FEWEST_TO_JUDGE:
            yield from _low_confidence(name, own["low_confidence_share"])


def _of_fractions(material: Material, run: str) -> Iterator[Problem]:
    if not material.maldi:
        return
    fractions = material.table("fractions").filter(run=run)
    if (lost := fractions["problem"].count()) > MOST_LOST_FRACTIONS * len(fractions):
        reason = f"{lost:,} of its {len(fractions):,} fractions are missing or unusable."
        yield run, reason, "See the column problem in fractions.tsv, and measure those spots again."
    if len(ill := fractions.filter("ill_calibrated")):
        left, numbers = len(ill.filter(calibration="file")), ill["fraction"].to_list()
        where = (
            f"between {numbers[0]} and {numbers[-1]}" if len(ill) > 1 else f"number {numbers[0]}"
        )
        fate = f"{left:,} could not be corrected" if left else "They were corrected"
        reason = f"{len(ill):,} of its fractions ({where}) were ill calibrated. {fate}."
        advice = "Distrust the features marked ill_calibrated, or measure those spots again."
        yield run, reason, advice if left else "See the fraction map, to check the correction."


def _of_samples(material: Material, samples: Measures) -> Iterator[Problem]:
    design, names = material.sample_design, material.samples
    # Runs have their features counted, and a label's mixing is free.
    rules = [VALUES_RULE] * (not material.runs)
    rules += [FACTOR_RULE] * (not material.has_ratios)
    yield from _compare(rules, samples, design, "sample")
    if not material.runs:
        empty = (name for name, own in samples.items() if own.get("values") == 0)
        yield from ((name, "It has no values.", "Check its column.") for name in empty)
    if not (similarity := material.similarity):
        return
    # The only sample of a condition may rightly be like no other.
    replicated = design.filter(pl.col("condition").is_null() | pl.col("condition").is_duplicated())
    yield from _compare([SCATTER_RULE], samples, replicated, "sample")
    kin = np.zeros((len(names), len(names)), bool)
    for column in ("batch", "pair", "replicate"):
        if column in design.columns:
            labels = design[column].cast(pl.String).fill_null("").to_numpy()
            kin |= (labels[:, None] == labels) & (labels != "")
    given = set(design["condition"])
    groups = {name: own for name, own in material.conditions.items() if name in given}
    for sample, place in likely_swaps(similarity.variance, list(groups.values()), kin).items():
        own, other = design["condition"][sample], list(groups)[place]
        reason = f"It resembles the samples of {other}, not those of its own condition, {own}."
        advice = "It may be swapped or mislabelled: check the records before changing the design."
        yield names[sample], reason, advice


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
