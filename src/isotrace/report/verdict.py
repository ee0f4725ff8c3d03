"""The one verdict: every problem once, the worst first, under a headline that follows from them.

The terminal, the report, the manifest and Python all give this list.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import polars as pl

from isotrace.report.claims import Claim
from isotrace.report.experiment import (
    Replicates,
    completeness,
    has_conditions,
    measure_replicates,
    weaknesses,
)
from isotrace.report.material import Material
from isotrace.report.measures import Measures
from isotrace.report.merging import merge_warnings
from isotrace.report.notes import list_notes
from isotrace.report.outliers import FARTHEST_PPM, OFF_BAND, Flagged
from isotrace.report.rules import Harm
from isotrace.report.style import counted, percent

FEWEST_TO_COMPARE, FEWEST_TO_REFUTE = 3, 5
GOOD, CAUTION, BAD = "good", "caution", "bad"
_NOTHING_TESTED = "Nothing was tested"


class Problem(NamedTuple):
    text: str
    harm: Harm
    runs: Sequence[str] = ()
    parts: Sequence[str] = ()
    """The stages' warnings that it stands for. The verdict's own problems have none."""
    title: str = ""
    """For the headline, if it concerns the whole experiment."""

    @property
    def state(self) -> str:
        return BAD if self.harm <= Harm.UNUSABLE else CAUTION


class Headline(NamedTuple):
    state: str
    title: str
    text: str


class Gauge(NamedTuple):
    """One of the figures at the top of the page."""

    title: str
    value: str
    text: str


@dataclass(frozen=True)
class Verdict:
    headline: Headline
    problems: Sequence[Problem]
    notes: Sequence[str] = ()
    gauges: Sequence[Gauge] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)

    @property
    def summary(self) -> dict[str, Any]:
        """The entries of the manifest."""
        problems = [
            {"state": one.state, "text": one.text, "runs": list(one.runs), "parts": list(one.parts)}
            for one in self.problems
        ]
        own = {**self.headline._asdict(), **self.figures, "notes": list(self.notes)}
        return {
            "verdict": own | {"problems": problems},
            "warnings": [one.text for one in self.problems],
        }

    def with_faults(self, texts: Sequence[str]) -> "Verdict":
        """Those of isotrace itself, which show only once the verdict is made."""
        if not texts:
            return self
        problems = [*self.problems, *(Problem(text, Harm.OTHER) for text in texts)]
        sound = self.headline.state == GOOD
        headline = (
            Headline(CAUTION, "Parts of the report are missing", "") if sound else self.headline
        )
        return replace(self, headline=headline, problems=problems)


def give_verdict(
    material: Material,
    claims: list[Claim],
    flagged: list[Flagged],
    runs: Measures,
    samples: Measures,
) -> Verdict:
    replicates = measure_replicates(material)
    # What a flagged sample explains is said of that sample, and not again of the experiment.
    blamed = _samples_of(material, [one.name for one in flagged if one.harm <= Harm.WEAKENS])
    judged = measure_replicates(material, blamed) if blamed else {}
    explained = {one.title for one in weaknesses(material, judged)} if judged else None
    problems = [
        Problem(one.text, one.harm, title=one.title)
        for one in weaknesses(material, replicates)
        if explained is None or one.title in explained
    ]
    if claims and not claims[0].number and material.command != "compare":
        text = f"Nothing was found: there are no {claims[0].what}. Check the input files."
        problems = [Problem(text, Harm.RUINS, title="Nothing was found")]
    problems = sorted(
        [*problems, *_of_runs_and_stages(material, flagged, runs)], key=lambda one: one.harm
    )
    weakest, why = _weakest(material, flagged, runs, samples)
    figures = {
        "replicate_cv": {
            name: round(own.cv, 4) for name, own in replicates.items() if own.cv is not None
        },
        "completeness": (filled := completeness(material)) and round(filled, 4),
        "weakest": weakest,
    }
    gauges = list(_gauges(material, replicates, filled))
    if weakest:
        gauges.append(Gauge(f"Weakest {_noun(material)}", weakest, why))
    headline = _headline(material, problems, flagged)
    return Verdict(headline, problems, list_notes(material), gauges, figures)


def no_verdict(manifest: Mapping[str, Any]) -> Verdict:
    """For when the checks have failed. The stages' warnings must still be told."""
    headline = Headline(BAD, "The results could not be checked", "This is a fault in isotrace.")
    return Verdict(headline, [Problem(one, Harm.OTHER, (), [one]) for one in _of_stages(manifest)])


def _of_stages(manifest: Mapping[str, Any]) -> list[str]:
    """The warnings of a finished folder hold its verdict already."""
    if "verdict" in manifest:
        return [part for problem in manifest["verdict"]["problems"] for part in problem["parts"]]
    return list(manifest.get("warnings", ()))


def _without_told_gaps(material: Material, warnings: list[str]) -> list[str]:
    """The warning of unequal ranges names the gaps, of which each run has warned by itself."""
    leads = tuple(f"{run}: " for run in material.entry("coverage").get("runs_with_gaps", ()))
    return [one for one in warnings if not ("no MS1 scans from" in one and one.startswith(leads))]


def _of_runs_and_stages(
    material: Material, flagged: list[Flagged], runs: Measures
) -> list[Problem]:
    """Where a stage has named a flagged run's fault already, its warning stands for both."""
    of_stages = [
        text for text in _of_stages(material.manifest) if not _is_refuted(material, runs, text)
    ]
    of_stages = _without_told_gaps(material, of_stages)
    harms = {text: Harm.UNUSABLE for text in of_stages if text.startswith(_NOTHING_TESTED)}
    named: dict[str, list[str]] = {}
    texts = []
    for one in flagged:
        own, untold = _naming(one.name, of_stages), []
        for fault in one.faults:
            told = [text for text in own if fault.said and re.search(fault.said, text)]
            for text in told:
                harms[text] = min(harms.get(text, fault.harm), fault.harm)
                named.setdefault(text, []).append(one.name)
            texts += told
            untold += [fault] * (not told)
            if fault.harm == Harm.UNUSABLE:
                break  # Its other faults follow from this one.
        if untold:
            texts.append(f"{one.name}: {Flagged(one.name, untold).text}")
            harms[texts[-1]] = untold[0].harm
    names = dict.fromkeys([*_names(material), *material.samples, *material.entry("set_aside")])
    stages = set(of_stages)
    return [
        Problem(
            one.text,
            min(harms.get(part, Harm.OTHER) for part in one.parts),
            list(dict.fromkeys([*one.runs, *(run for p in one.parts for run in named.get(p, ()))])),
            [part for part in one.parts if part in stages],
        )
        for one in merge_warnings(
            [*texts, *of_stages], names, _noun(material), len(_names(material))
        )
    ]


def _naming(name: str, warnings: list[str]) -> list[str]:
    """A run may be called `a` or `2`, which must not be found in mere prose."""
    after = r"[',:;)]|\.(?!\w)| \(| (and|could|was|were|is|has|ends?|begins?|starts?|lacks?)\b"
    after += "" if name.isalpha() or name.isdigit() else "| "
    pattern = re.compile(rf"(?<![^ '(]){re.escape(name)}(?={after})")
    return [text for text in warnings if name in text and pattern.search(text)]


def _is_refuted(material: Material, runs: Measures, warning: str) -> bool:
    """Identified peptides show the calibration far better than the look of all masses does."""
    run = warning.partition(": Its masses")[0]
    if OFF_BAND not in warning or run not in runs:
        return False
    enough = material.entry("ties", run).get("on_features", 0) >= FEWEST_TO_REFUTE
    return bool(enough and abs(runs[run].get("mass_error", FARTHEST_PPM)) < FARTHEST_PPM)


def _headline(material: Material, problems: list[Problem], flagged: list[Flagged]) -> Headline:
    noun, count = _noun(material), len(_names(material)) + len(material.entry("set_aside"))
    if problems:
        worst, advice = problems[0], "Check before you rely on these results."
        if worst.title:
            return Headline(worst.state, worst.title, advice)
        if not flagged or worst.text.startswith(_NOTHING_TESTED):
            title = (
                _NOTHING_TESTED
                if worst.state == BAD
                else f"{counted(len(problems), 'warning')} to read"
            )
            return Headline(worst.state, title, advice)
        title = f"{len(flagged):,} of {counted(count, noun)} need{'s' * (len(flagged) == 1)} a look"
        if count > 1 and material.command != "qc":
            advice += f" If a {noun} is faulty, leave it out and repeat the analysis."
        return Headline(worst.state, title if count > 1 else f"This {noun} needs a look", advice)
    if count < FEWEST_TO_COMPARE or material.command == "qc":
        text = "Lesser faults show only when three or more runs of one experiment are compared."
        return Headline(GOOD, "No gross fault was seen", text)
    text = f"The {counted(count, noun)} were compared, and none differs enough to cause concern."
    if material.has_ratios and not has_conditions(material):
        text += " No design says which are replicates, so their ratios were not expected to agree."
    return Headline(GOOD, f"No {noun} stands out", text)


def _gauges(
    material: Material, replicates: dict[str, Replicates], filled: float | None
) -> Iterator[Gauge]:
    cvs = {name: own.cv for name, own in replicates.items() if own.cv is not None}
    if cvs and not has_conditions(material):
        text = "The median. No design says which samples are replicates."
        yield Gauge("CV between all samples", percent(max(cvs.values())), text)
    elif cvs:
        worst = max(cvs, key=cvs.__getitem__)
        ends = dict.fromkeys(map(percent, (min(cvs.values()), cvs[worst])))
        text = f"The median in {worst}." if len(cvs) == 1 else "The median in each condition"
        text += (f"; highest in {worst}." if len(ends) > 1 else ".") * (len(cvs) > 1)
        yield Gauge("Replicate CV", " to ".join(ends), text)
    elif len(material.samples) > 1 and material.has_values:
        yield Gauge("Replicate CV", "unknown", "There are no replicates with enough in common.")
    if filled is not None:
        text = "The share of the table's cells that have a value."
        yield Gauge("Completeness", percent(filled), text)


def _weakest(
    material: Material, flagged: list[Flagged], runs: Measures, samples: Measures
) -> tuple[str | None, str]:
    if len(_names(material)) < 2 or material.command == "qc":
        return None, ""
    if flagged and flagged[0].harm <= Harm.WEAKENS:
        return flagged[0].name, flagged[0].reasons[0]
    for measures, key in ((runs, "features"), (samples, "values")):
        if counts := {name: own[key] for name, own in measures.items() if key in own}:
            name, most = min(counts, key=counts.__getitem__), max(counts.values())
            if counts[name] < most:
                return name, f"It has the fewest {key}: {counts[name]:,}, against up to {most:,}."
    if scatters := {name: own["scatter"] for name, own in samples.items() if "scatter" in own}:
        return max(scatters, key=scatters.__getitem__), "It is the least like any other."
    return None, ""


def _samples_of(material: Material, names: list[str]) -> set[str]:
    return {*names, *material.design.filter(pl.col("run").is_in(names))["sample"]}


def _names(material: Material) -> list[str]:
    return material.runs or material.samples or list(material.entry("quality", "tables"))


def _noun(material: Material) -> str:
    return (
        "sample"
        if material.maldi
        else {"compare": "sample", "qc": "table"}.get(material.command, "run")
    )
