"""Which runs and samples look wrong, why, and what to do about each.

Some faults show in a run by itself. The rest show against its peers, by a `Rule`: a difference
counts only if it is large enough to matter, lies far outside the scatter of the others (by their
median absolute deviation), and is not shared by the other replicates of its condition.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import MAD_TO_SIGMA, Floats
from isotrace.report.material import Material
from isotrace.report.measures import Measures, peer_groups
from isotrace.report.rules import (
    EITHER,
    FACTOR_RULE,
    RUN_RULES,
    SCATTER_RULE,
    VALUES_RULE,
    Harm,
    Rule,
)
from isotrace.report.similarity import likely_swaps
from isotrace.stats.unequal_ranges import UNEQUAL_RANGES

# These hold whatever the other runs do, so they also catch a fault that all runs share.
MOST_LOW_CONFIDENCE, LEAST_ON_FEATURES, FEWEST_TO_JUDGE = 0.3, 0.5, 50
MOST_LOW_IN_MALDI = 0.75  # Matrix clusters are a part of any sound spectrum.
OFF_BAND = "those usual for peptides"  # from the warning on masses that quality control gives
MOST_LOST_FRACTIONS = 0.05
FARTHEST_PPM, FARTHEST_SCATTERS = 15.0, 6.0

SIGMAS = 4.0
FEWEST_FOR_SCATTER = 4  # other runs; with fewer, only the size of a difference decides
ONE_OTHER_CAUTION = 1.5
# A sample this unlike its nearest, among samples that alike, is of something else.
UNRELATED_CORRELATION, RELATED_CORRELATION = 0.5, 0.75


class Fault(NamedTuple):
    name: str
    """Of a run or sample."""
    reason: str
    advice: str
    """What it does to the results, and what to do."""
    harm: Harm = Harm.WEAKENS
    said: str = ""
    """A pattern that finds a stage's warning of the same cause."""


@dataclass
class Flagged:
    name: str
    faults: list[Fault] = field(default_factory=list)
    """The worst first."""

    @property
    def harm(self) -> Harm:
        return self.faults[0].harm

    @property
    def reasons(self) -> list[str]:
        return [fault.reason for fault in self.faults]

    @property
    def advice(self) -> list[str]:
        """Each sentence once."""
        parts = (part for fault in self.faults for part in re.split(r"(?<=\.) ", fault.advice))
        return list(dict.fromkeys(parts))

    @property
    def text(self) -> str:
        return " ".join([*self.reasons, *self.advice])


def flag_outliers(material: Material, runs: Measures, samples: Measures) -> list[Flagged]:
    """The worst come first. A sample of a single run goes by the run's name."""
    design, faults = material.design, list(_alone(material, runs))
    faults += _compare(RUN_RULES, runs, design, "run", material.lag_unit)
    alone = design.filter(pl.col("sample").is_unique()) if runs else design.clear()
    run_of = dict(alone.select("sample", "run").iter_rows())
    for fault in _of_samples(material, samples):
        faults.append(fault._replace(name=run_of.get(fault.name, fault.name)))
    faults += _of_feature_tables(material)
    if material.settings.transfer.method == "published":  # Foreign runs are meant to stand out.
        faults = [one for one in faults if one.name not in material.settings.eipeptidi.foreign]
    flagged: dict[str, Flagged] = {}
    for fault in sorted(faults, key=lambda one: one.harm):
        flagged.setdefault(fault.name, Flagged(fault.name)).faults.append(fault)
    return sorted(flagged.values(), key=lambda one: (one.harm, -len(one.faults)))


def _compare(
    rules: Sequence[Rule], measures: Measures, design: pl.DataFrame, kind: str, unit: str = ""
) -> list[Fault]:
    conditions = dict(design.select(kind, "condition").iter_rows())
    return [
        Fault(name, sentence, rule.advice, rule.harm, rule.said)
        for rule in (rules if measures else ())
        for peers in peer_groups(design, kind)
        for name, sentence in stand_out(rule, measures, peers, conditions, unit)
    ]


def _alone(material: Material, runs: Measures) -> Iterator[Fault]:
    for run, own in material.entry("set_aside").items():
        reason = f"It is not in these results: {own['cause']}."
        yield Fault(run, reason, f"{own['remedy']}.", Harm.UNUSABLE, "set aside")
    lone = {group[0] for group in peer_groups(material.design, "run") if len(group) == 1}
    # The published method for MALDI takes times as they are.
    aligns = not (material.maldi and material.settings.peaks.method == "published")
    first_with: dict[str, str] = {}
    for run, own in runs.items():
        digest = material.entry("runs", run).get("sha256")
        if digest and (original := first_with.setdefault(digest, run)) != run:
            advice = "It passes for a perfect replicate, which fakes changes. Leave it out."
            yield Fault(
                run,
                f"It is a copy of {original}.",
                advice,
                Harm.UNUSABLE,
                f"{re.escape(run)} is the same file",
            )
        if own.get("features") == 0:
            advice = "Its column is empty. Check that it holds MS1 spectra of peptides."
            yield Fault(run, "It has no features.", advice, Harm.UNUSABLE, "No features")
            continue
        unaligned = material.entry("matching", "runs", run).get("aligned") is False
        if aligns and unaligned and run not in lone:
            reason = "It could not be aligned, so its ions are in rows of their own."
            advice = "Check whether it is a blank, a failed run or an unrelated sample."
            yield Fault(run, reason, advice, Harm.UNUSABLE, "rows of their own")
        yield from _of_gradient(material, run, own)
        yield from _of_masses(material, run, own)
        yield from _of_label(material, run)
        yield from _of_fractions(material, run)


def _of_gradient(material: Material, run: str, own: dict[str, Any]) -> Iterator[Fault]:
    gap, dip = own.get("gap"), own.get("dip")
    if not (stretch := gap or dip):
        return
    start, end = material.on_time_axis(np.array(stretch[:2]))
    when = (
        f"{start:.1f} to {end:.1f} min" if material.timed else f"fraction {start:.0f} to {end:.0f}"
    )
    if gap:
        what = f"it lacks {gap.missing:.0%} of the ions that most runs have"
    else:
        what = f"its intensities fall {stretch.fold:.0f}-fold beside those of the other runs"
    advice = (
        "Peptides that elute then will seem absent or too low. See its ion current in the report: "
        "the signal may have dropped out."
    )
    said = "no MS1 scans from" + f"|{UNEQUAL_RANGES}" * _unrecorded(material, run, stretch[:2])
    yield Fault(run, f"From about {when} {what}.", advice, Harm.MISLEADS, said)


def _unrecorded(material: Material, run: str, span_s: Sequence[float]) -> bool:
    """Whether the run has no spectra in most of this span of the common scale."""
    if "coverage" not in material.tables:
        return False
    own = material.table("coverage").filter(run=run)
    shown_s = own["common_end_s"].clip(*span_s) - own["common_start_s"].clip(*span_s)
    return bool(2 * shown_s.sum() < (span_s[1] - span_s[0]) * own["channel"].n_unique())


def _of_masses(material: Material, run: str, own: dict[str, float]) -> Iterator[Fault]:
    yield from _low_confidence(material, run, material.entry("runs", run, "quality"))
    matches = material.entry("ties", run)
    named, on_features = matches.get("identifications", 0), matches.get("on_features", 0)
    if named >= FEWEST_TO_JUDGE and on_features < LEAST_ON_FEATURES * named:
        reason = f"Only {on_features:,} of its {named:,} identifications lie on a feature."
        advice = (
            "The others name nothing. Check that they are of this run, and the unit of their times."
        )
        yield Fault(
            run,
            reason,
            advice,
            Harm.MISLEADS,
            "identifications (match|lie on) a",
        )
    farthest = max(FARTHEST_PPM, FARTHEST_SCATTERS * (matches.get("mass_scatter_ppm") or 0))
    if on_features >= FEWEST_TO_JUDGE and abs(error := own.get("mass_error", 0)) > farthest:
        reason = f"Its masses lie {error:+.1f} ppm from those of its identified peptides."
        advice = "Masses in the tables are off by as much. Recalibrate the instrument."
        yield Fault(run, reason, advice, said=OFF_BAND)


def _of_label(material: Material, run: str) -> Iterator[Fault]:
    channels = material.entry("runs", run, "pairs").values()
    advice = (
        "Its ratios are wrong or missing. Check --label, and that the sample holds every channel."
    )
    if better := sorted({name for own in channels for name in own.get("better_labels", ())}):
        reason = f"Its features fit {' or '.join(better)} better than the label given."
        yield Fault(run, reason, advice, Harm.UNUSABLE, "features fit")
    if channels and not any(own["pairs"] for own in channels):
        yield Fault(
            run, "It has no heavy/light pairs.", advice, Harm.UNUSABLE, "No pairs|features fit"
        )


def _low_confidence(material: Material, name: str, quality: dict[str, Any]) -> Iterator[Fault]:
    """In LC-MS, singly charged background says nothing against the peptides beside it."""
    charged = [own for own in quality.get("by_charge", ()) if abs(own["charge"]) > 1]
    judged, low = (sum(own[key] for own in charged) for key in ("judged", "low_confidence"))
    kind, most = "multiply charged features", MOST_LOW_CONFIDENCE
    if judged < FEWEST_TO_JUDGE:
        judged, low = quality.get("judged", 0), quality.get("low_confidence", 0)
        kind, most = "features", MOST_LOW_IN_MALDI if material.maldi else most
    if judged >= FEWEST_TO_JUDGE and low > most * judged:
        reason = f"{low / judged:.0%} of its {kind} do not look like peptides as reported."
        fasta = material.entry("quality", "digest").get("fasta")
        advice = (
            "They stay in the tables, marked low_confidence in qc.tsv. Look for contaminants, and "
            "check the mass calibration."
        )
        advice += f" Check also that {fasta} fits the sample." if fasta else ""
        yield Fault(name, reason, advice, said="far from any peptide")


def _of_feature_tables(material: Material) -> Iterator[Fault]:
    for name, own in material.entry("quality", "tables").items():
        if not own["features"]:
            advice = "Check that it is the right file."
            yield Fault(name, "It has no features.", advice, Harm.UNUSABLE, "no features")
        yield from _low_confidence(material, name, own)


def _of_fractions(material: Material, run: str) -> Iterator[Fault]:
    if not material.maldi:
        return
    fractions = material.table("fractions").filter(run=run)
    if (lost := fractions["problem"].count()) > MOST_LOST_FRACTIONS * len(fractions):
        reason = f"{lost:,} of its {len(fractions):,} fractions are missing or unusable."
        advice = (
            "Peptides that elute there come out too low. See the column problem in "
            "fractions.tsv, and measure those spots again."
        )
        yield Fault(
            run, reason, advice, Harm.MISLEADS, "count as missing|seems to have failed|was left out"
        )
    if len(ill := fractions.filter("ill_calibrated")):
        left, numbers = len(ill.filter(calibration="file")), ill["fraction"].to_list()
        where = (
            f"between {numbers[0]} and {numbers[-1]}" if len(ill) > 1 else f"number {numbers[0]}"
        )
        fate = f"{left:,} could not be corrected" if left else "They were corrected"
        reason = f"{len(ill):,} of its fractions ({where}) were ill calibrated. {fate}."
        advice = "Distrust the features marked ill_calibrated, or measure those spots again."
        advice = advice if left else "See the fraction map, to check the correction."
        harm = Harm.MISLEADS if left else Harm.ALLOWED_FOR
        yield Fault(run, reason, advice, harm, "ll calibrated")


def _of_samples(material: Material, samples: Measures) -> Iterator[Fault]:
    design, names = material.sample_design, material.samples
    # Runs have their features counted, and a label's mixing is free.
    rules = [VALUES_RULE] * (not material.runs)
    # Two samples set no usual amount, unless they are meant to be replicates.
    comparable = len(names) > 2 or design["condition"].drop_nulls().is_duplicated().any()
    rules += [FACTOR_RULE] * (comparable and not material.has_ratios)
    yield from _compare(rules, samples, design, "sample")
    if not material.runs:
        empty = (name for name, own in samples.items() if own.get("values") == 0)
        advice = "It takes no part in the tests. Check its column."
        yield from (
            Fault(name, "It has no values.", advice, Harm.UNUSABLE, "no values") for name in empty
        )
    if not (similarity := material.similarity):
        return
    # The only sample of a condition may rightly be like no other.
    replicated = design.filter(pl.col("condition").is_null() | pl.col("condition").is_duplicated())
    correlations = {
        name: own["correlation"] for name, own in samples.items() if "correlation" in own
    }
    for fault in _compare([SCATTER_RULE], samples, replicated, "sample"):
        others = [one for name, one in correlations.items() if name != fault.name]
        related = bool(others) and np.median(others) > RELATED_CORRELATION
        if related and correlations.get(fault.name, 1) < UNRELATED_CORRELATION:
            reason = (
                "It agrees poorly with every other sample, as if it were of another experiment."
            )
            yield fault._replace(reason=reason, harm=Harm.UNUSABLE)
        else:
            yield fault
    kin = np.zeros((len(names), len(names)), bool)
    for column in ("batch", "pair", "replicate"):
        if column in design.columns:
            labels = design[column].cast(pl.String).fill_null("").to_numpy()
            kin |= (labels[:, None] == labels) & (labels != "")
    given = set(design["condition"])
    groups = {name: own for name, own in material.conditions.items() if name in given}
    for sample, place in likely_swaps(similarity.variance, list(groups.values()), kin).items():
        own, other = design["condition"][sample], list(groups)[place]
        reason = f"It resembles the samples of '{other}', not those of its own condition, '{own}'."
        advice = (
            "It may be swapped or mislabelled, which hides real changes. Check the records "
            "before changing the design."
        )
        yield Fault(names[sample], reason, advice, Harm.MISLEADS)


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
