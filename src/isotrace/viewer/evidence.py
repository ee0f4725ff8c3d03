"""The facts about one cell, in words: its measurement, its name, and the verdict on its quality."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from isotrace.viewer.folder import Folder, Record
from isotrace.viewer.species import Form, Sighting, Species

# Each is a column, its label and its format.
Facts = Iterable[tuple[str, str, str]]

_PEAK: Facts = (
    ("intensity", "Intensity", "{:.3g}"),
    ("ratio", "Ratio, heavy/light", "{:.3g}"),
    ("mz", "m/z", "{:.4f}"),
    ("feature", "Feature", "{}"),
)
_PAIR: Facts = (
    ("ratio", "Heavy/light", "{:.3g}"),
    ("ratio_below", "Heavy/light", "below {:.3g}"),
    ("ratio_above", "Heavy/light", "above {:.3g}"),
    ("ratio_medium", "Medium/light", "{:.3g}"),
    ("ratio_medium_below", "Medium/light", "below {:.3g}"),
    ("ratio_medium_above", "Medium/light", "above {:.3g}"),
    ("labels", "Labels", "{}"),
    ("mass_shift", "Mass difference", "{:.4f} Da"),
    ("rt_shift_s", "Time difference", "{:+.1f} s"),
    ("q_value", "q-value of the pair", "{:.2g}"),
)
_TRANSFER: Facts = (
    ("donor_run", "Donor", "{}"),
    ("transfer_q", "Transfer q-value", "{:.2g}"),
    ("donors", "Runs that identified it", "{}"),
    ("error_ppm", "Mass error", "{:+.1f} ppm"),
    ("error_s", "Time error", "{:+.1f} s"),
    ("log2_ratio", "Log2 change from donor", "{:+.2f}"),
    ("score", "Score", "{:.1f}"),
)
_VOTE: Facts = (
    ("donor_run", "Donor", "{}"),
    ("donors", "Votes", "{}"),
    ("score", "Support", "{:.0%}"),
    ("error_ppm", "Mass difference", "{:+.1f} ppm"),
    ("error_s", "Time difference", "{:+.1f} s"),
)
_MATCH: Facts = (
    ("matches", "Spectrum matches", "{}"),
    ("q_value", "Best q-value", "{:.2g}"),
    ("error_ppm", "Mass error", "{:+.1f} ppm"),
)
_QUALITY: Facts = (
    ("likely_cause", "Likely cause", "{}"),
    ("corrected_mz", "Suggested m/z", "{:.4f}"),
    ("p_wrong", "Chance of a misreading", "{:.2g}"),
    ("q_value", "Feature q-value", "{:.2g}"),
    ("mass_deviance", "Mass Deviance", "{:.3f} Da"),
    ("isotope_p", "Isotope p-value", "{:.2g}"),
    ("best_spectrum", "Best spectrum", "{}"),
    ("annotation", "Annotation", "{}"),
    ("qc_note", "Note", "{}"),
)
_BASES = {
    "pair": "Measured on a pair",
    "names": "Two features of one peptide",
    "bound": "Only one form is strong enough to measure",
}


class Section(NamedTuple):
    title: str
    verdict: str
    tone: str
    """A source, `good`, `poor` or `missing`."""
    facts: list[tuple[str, str]]


def evidence_of(folder: Folder, species: Species, run: str) -> list[Section]:
    sighting = species.sightings[run]
    sections = [
        Section("Ratio", _BASES.get(pair["basis"], "") + _cut(pair), "", _facts(pair, _PAIR))
        for pair in sighting.pairs
    ]
    if not sighting.pairs and len(species.forms) > 1:
        ions = pl.col("ion").is_in([peak["ion"] for peak in sighting.peaks.values()])
        reasons = [("Reason", row["reason"]) for row in folder.rows("no_ratio", ions, run=run)]
        sections.append(Section("Ratio", "No pair in this run", "missing", reasons[:1]))
    for form in species.forms:
        sections += _of_form(folder, sighting, form, run)
    return sections


def _of_form(folder: Folder, sighting: Sighting, form: Form, run: str) -> list[Section]:
    title, peak = f"{form.name} ion".strip().capitalize(), sighting.peaks.get(form.name)
    if peak is None:
        if sighting.pairs and (amount := sighting.pairs[0][f"intensity_{form.name}"]):
            facts = _facts({"intensity": amount, "mz": sighting.mz[form.name]}, _PEAK)
            return [Section(title, "Measured in the spectra, beside its partner", "", facts)]
        return [_absent(folder, title, form.ion, run)]
    facts, verdict = _facts(peak, (*_PEAK, _apex(folder))), "Not identified"
    if peak["source"] == "identified":
        matches = folder.rows("identifications", ion=peak["ion"], run=run)
        best = min(matches, key=lambda match: match["q_value"] or 0, default={})
        facts += _facts(best | {"matches": len(matches) or None}, _MATCH)
        verdict = "Identified by MS2 in this run"
    elif peak["source"] == "transferred" or peak["extracted"]:
        accepted = folder.rows("transfers", ion=peak["ion"], run=run, accepted=True)
        facts = _facts(accepted[0] if accepted else peak, _terms(folder)) + facts
        verdict = "Transferred" if peak["source"] == "transferred" else verdict
    if peak["extracted"]:
        verdict += "; extracted from the spectra"
    verdict += _cut(peak)
    return [Section(title, verdict, peak["source"], facts), *_quality(folder, title, peak)]


def _absent(folder: Folder, title: str, ion: int | None, run: str) -> Section:
    refused = [] if ion is None else folder.rows("transfers", ion=ion, run=run, kind="target")
    if not refused:
        return Section(title, "No value in this run", "missing", [])
    best = max(refused, key=lambda one: (one["transfer_q"] is not None, one["score"] or 0))
    outcome = "lost to another peptide or peak"
    if best["transfer_q"] is not None:
        outcome = "was not sure enough"
    facts = _facts(best, (*_terms(folder), _apex(folder)))
    return Section(title, f"No value: the best candidate for transfer {outcome}", "missing", facts)


def _quality(folder: Folder, title: str, peak: Record) -> list[Section]:
    if peak["feature"] is None:
        return []
    table = "qc" if folder.has("qc") else "features"
    sections = []
    for row in folder.rows(table, run=peak["run"], feature=peak["feature"]):
        verdict, tone = {
            True: ("Low confidence", "poor"),
            False: ("Looks like a peptide", "good"),
            None: ("Not judged", ""),
        }[row.get("low_confidence")]
        sections.append(Section(f"{title}: quality", verdict, tone, _facts(row, _QUALITY)))
    return sections


def _cut(row: Record) -> str:
    return "; cut off where the run did not record, and so not in the table" * bool(row.get("cut"))


def _apex(folder: Folder) -> tuple[str, str, str]:
    return "rt_s", "Apex", "{:.1f} s" if folder.timed else "fraction {:.1f}"


def _terms(folder: Folder) -> Facts:
    return _VOTE if folder.settings.transfer.method == "published" else _TRANSFER


def _facts(row: Record, wanted: Facts) -> list[tuple[str, str]]:
    return [
        (label, form.format(row[name])) for name, label, form in wanted if row.get(name) is not None
    ]
