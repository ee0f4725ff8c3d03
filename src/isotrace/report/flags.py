"""Which runs and samples look wrong, why, and what to do about each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from isotrace.report import outliers
from isotrace.report.material import Material
from isotrace.report.measures import Measures, peer_groups
from isotrace.report.outliers import Rule, stand_out
from isotrace.report.similarity import likely_swaps

# These hold whatever the other runs do, so they also catch a fault that all runs share.
MOST_LOW_CONFIDENCE, LEAST_TIED, FEWEST_TO_JUDGE = 0.3, 0.5, 50
MOST_LOST_FRACTIONS = 0.05
FARTHEST_PPM, FARTHEST_SCATTERS = 15.0, 6.0

Doubt = tuple[str, str, str]
"""The name of a run or sample, what is wrong with it, and what to do."""


@dataclass
class Suspect:
    name: str
    reasons: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)


def find_suspects(material: Material, runs: Measures, samples: Measures) -> list[Suspect]:
    """Those with most reasons come first. A sample of a single run goes by the run's name."""
    design, doubts = material.design, list(_alone(material, runs))
    doubts += _compare(outliers.RUN_RULES, runs, design, "run", material.lag_unit)
    alone = design.filter(pl.col("sample").is_unique()) if runs else design.clear()
    run_of = dict(alone.select("sample", "run").iter_rows())
    for name, reason, advice in _of_samples(material, samples):
        doubts.append((run_of.get(name, name), reason, advice))
    doubts += _of_feature_tables(material)
    suspects: dict[str, Suspect] = {}
    for name, reason, advice in doubts:
        suspect = suspects.setdefault(name, Suspect(name))
        suspect.reasons.append(reason)
        suspect.advice += [advice] * (advice not in suspect.advice)
    return sorted(suspects.values(), key=lambda suspect: -len(suspect.reasons))


def _compare(
    rules: Sequence[Rule], measures: Measures, design: pl.DataFrame, kind: str, unit: str = ""
) -> list[Doubt]:
    conditions = dict(design.select(kind, "condition").iter_rows())
    return [
        (name, sentence, rule.advice)
        for rule in (rules if measures else ())
        for peers in peer_groups(design, kind)
        for name, sentence in stand_out(rule, measures, peers, conditions, unit)
    ]


def _alone(material: Material, runs: Measures) -> Iterator[Doubt]:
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


def _of_masses(material: Material, run: str, own: dict[str, float]) -> Iterator[Doubt]:
    if own.get("features", 0) >= FEWEST_TO_JUDGE:
        yield from _low_confidence(run, own.get("low_confidence"))
    ties = material.entry("ties", run)
    named, tied = ties.get("identifications", 0), ties.get("on_features", 0)
    if named >= FEWEST_TO_JUDGE and tied < LEAST_TIED * named:
        reason = f"Only {tied:,} of its {named:,} identifications lie on a feature."
        yield run, reason, "Check that they are of this run, and the unit of their times."
    farthest = max(FARTHEST_PPM, FARTHEST_SCATTERS * (ties.get("mass_scatter_ppm") or 0))
    if tied >= FEWEST_TO_JUDGE and abs(error := own.get("mass_error", 0)) > farthest:
        reason = f"Its masses lie {error:+.1f} ppm from those of its identified peptides."
        yield run, reason, "Recalibrate the instrument."


def _of_label(material: Material, run: str) -> Iterator[Doubt]:
    channels = material.entry("runs", run, "pairs").values()
    advice = "Check --label, and that the sample holds every channel."
    if better := sorted({name for own in channels for name in own.get("better_labels", ())}):
        yield run, f"Its features fit {' or '.join(better)} better than the label given.", advice
    if channels and not any(own["pairs"] for own in channels):
        yield run, "It has no heavy/light pairs.", advice


def _low_confidence(name: str, share: float | None) -> Iterator[Doubt]:
    if share and share > MOST_LOW_CONFIDENCE:
        advice = "Check the mass calibration, and that the FASTA file and label fit the sample."
        yield name, f"{share:.0%} of its features do not look like peptides as reported.", advice


def _of_feature_tables(material: Material) -> Iterator[Doubt]:
    for name, own in material.entry("quality", "tables").items():
        if not own["features"]:
            yield name, "It has no features.", "Check that it is the right file."
        elif own["judged"] >= FEWEST_TO_JUDGE:
            yield from _low_confidence(name, own["low_confidence_share"])


def _of_fractions(material: Material, run: str) -> Iterator[Doubt]:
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


def _of_samples(material: Material, samples: Measures) -> Iterator[Doubt]:
    design, names = material.sample_design, material.samples
    # Runs have their features counted, and a label's mixing is free.
    rules = [outliers.VALUES_RULE] * (not material.runs)
    rules += [outliers.FACTOR_RULE] * (not material.has_ratios)
    yield from _compare(rules, samples, design, "sample")
    if not material.runs:
        empty = (name for name, own in samples.items() if own.get("values") == 0)
        yield from ((name, "It has no values.", "Check its column.") for name in empty)
    if not (likeness := material.likeness):
        return
    # The only sample of a condition may rightly be like no other.
    replicated = design.filter(pl.col("condition").is_null() | pl.col("condition").is_duplicated())
    yield from _compare([outliers.SCATTER_RULE], samples, replicated, "sample")
    kin = np.zeros((len(names), len(names)), bool)
    for column in ("batch", "pair", "replicate"):
        if column in design.columns:
            labels = design[column].cast(pl.String).fill_null("").to_numpy()
            kin |= (labels[:, None] == labels) & (labels != "")
    given = set(design["condition"])
    groups = {name: own for name, own in material.conditions.items() if name in given}
    for sample, place in likely_swaps(likeness.variance, list(groups.values()), kin).items():
        own, other = design["condition"][sample], list(groups)[place]
        reason = f"It resembles the samples of {other}, not those of its own condition, {own}."
        advice = "It may be swapped or mislabelled: check the records before changing the design."
        yield names[sample], reason, advice
