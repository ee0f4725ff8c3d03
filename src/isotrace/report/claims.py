"""What was found and at what error rates, in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.report.material import Material
from isotrace.report.style import counted, percent

MOST_CONTRASTS = 8
LEAST_SHARE = 0.001


class Claim(NamedTuple):
    number: int
    what: str
    rate: str
    """The share of them that may be wrong, and in what way."""
    uncounted: str = ""
    """The errors that the rate does not count."""


def list_claims(material: Material) -> list[Claim]:
    makers = _features, _ions, _pairs, _peptides, _transfers, _differences, _targets
    return [claim for make in makers for claim in make(material)]


def _features(material: Material) -> Iterator[Claim]:
    quality, features = material.entry("quality"), material.table("features", "q_value")
    if "features" in material.tables:
        yield Claim(
            len(features),
            f"features in {counted(len(material.runs), 'sample' if material.maldi else 'run')}",
            _limit(features["q_value"], material.settings.detect.q_value, "formed by chance"),
            "Real ions read at the wrong charge or isotope, and ions that are not peptides.",
        )
    elif quality:
        yield Claim(quality["features"], "features", "Found by other tools; judged below.")
    if quality.get("estimated_error_rate") is not None:
        rate = f"About {percent(quality['estimated_error_rate'])} of all features are misread or "
        rate += "not peptides"
        if (after := quality["estimated_error_rate_after_filter"]) is not None:
            rate += f"; {percent(after)} without these"
        uncounted = "Missed ions, split peaks and wrong intensities."
        if alone := quality["judged_by_mass_alone"]:
            uncounted += f" Wrong monoisotopes among the {alone:,} judged by their mass alone."
        what = f"of them are of low confidence ({percent(quality['low_confidence_share'])})"
        yield Claim(quality["low_confidence"], what, f"{rate}. None was removed.", uncounted)


def _limit(q_values: pl.Series, asked: float, fault: str) -> str:
    """Small lists cannot show the rate that was asked for, and then hold higher q-values."""
    if not len(q_values):
        return ""
    if not q_values.count():
        return "This method gives no error rate."
    highest = float(q_values.drop_nulls().to_numpy().max())
    if highest <= asked:
        return f"At most {percent(asked)} are expected to be {fault}."
    return (
        f"Up to {percent(highest)} may be {fault}: {percent(asked)} could not be shown throughout."
    )


def _ions(material: Material) -> Iterator[Claim]:
    matching = material.entry("matching")
    if len(material.runs) < 2 or not matching.get("ions") or material.command != "run":
        return
    records = matching["runs"].values()
    anchors, decoys = (sum(r.get(n) or 0 for r in records) for n in ("anchors", "decoy_anchors"))
    rate = "Matches between runs have no error rate of their own."
    if anchors:
        share = min((decoys + 1) / anchors, 1)
        chance = percent(share) if share >= LEAST_SHARE else f"under {percent(LEAST_SHARE)}"
        rate += f" A search with false masses suggests that {chance} are chance."
    what = f"ions, {matching['complete_ions']:,} of them in every run"
    uncounted = "Matches to a wrong peak of the same mass. An empty cell does not prove absence."
    yield Claim(matching["ions"], what, rate, uncounted)


def _pairs(material: Material) -> Iterator[Claim]:
    if "pairs" in material.tables:
        pairs, asked = material.table("pairs"), material.settings.pairs.q_value
        yield Claim(
            len(pairs),
            f"heavy/light pairs, {pairs['ratio'].count():,} with a measured ratio",
            _limit(pairs["q_value"], asked, "chance partners"),
            "Both members one isotope off, and ratios spoiled by an overlapping ion.",
        )


def _peptides(material: Material) -> Iterator[Claim]:
    if not material.has_names:
        return
    count = (material.entry("ratios") or material.entry("transfer"))["peptides"]
    what = "peptides have a ratio" if "ratios" in material.manifest else "peptides have a name"
    values = [one.to_numpy() for one in material.table("proteins") if one.dtype.is_float()]
    if measured := int(np.isfinite(values).any(axis=0).sum()):
        what += f", in {counted(measured, 'protein group')}"
    q_values = material.table("identifications")["q_value"]
    rate = "The identifications came without q-values, and were taken as given."
    if q_values.count():
        rate = f"Spectrum matches were cut at a q-value of {material.settings.ids.q_value:g}."
    yield Claim(count, what, rate, "The rate among peptides and proteins, which is higher.")


def _transfers(material: Material) -> Iterator[Claim]:
    transfer = material.entry("transfer")
    if not material.has_names or len(material.runs) < 2 or transfer["method"] == "off":
        return
    count, what = transfer["transferred"], "cells were named by transfer from another run"
    if transfer["method"] == "published":
        rate = "The published method gives no error rate without a foreign run."
        if (false := transfer.get("false_positive_rate")) is not None:
            rate = f"About {percent(false)} are false, judging by the foreign runs."
        yield Claim(count, what, rate, "Wrong identifications that were passed on.")
        return
    bases = {own["wrong_donors_from"] for own in transfer["runs"].values()}
    fault, uncounted = (
        "a wrong peak, or a wrong name passed on",
        "Errors of quantity in a right peak.",
    )
    if "nothing" in bases:
        fault, uncounted = "a wrong peak", "Wrong identifications that were passed on."
    limit = pl.Series([transfer["accepted_q_value"]] if count else [], dtype=pl.Float64)
    yield Claim(count, what, _limit(limit, transfer["q_value"], fault), uncounted)


def _differences(material: Material) -> Iterator[Claim]:
    tests = material.entry("comparison", "tests")
    if not tests:
        return
    first = next(iter(tests.values()))
    contrasts = list(first["contrasts"])
    for place, contrast in enumerate(contrasts[:MOST_CONTRASTS]):
        level, *levels = tests
        own = tests[level]["contrasts"][contrast]
        what = f"of {own['tested']:,} tested {level} differ in {contrast}{_directions(own)}"
        for higher in levels:
            theirs = tests[higher]["contrasts"][contrast]
            what += f"; {theirs['differential']:,} of {theirs['tested']:,} {higher}"
        rate = f"At most {percent(first['q_value'])} are expected to be false."
        if not own["differential"]:
            rate = (
                "That does not show that nothing differs."
                if own["tested"]
                else "None could be tested."
            )
        uncounted = "Bias that follows the conditions, such as run order." * (not place)
        if only := own["only_in_test"] + own["only_in_control"] + own["only_in_one"]:
            uncounted += f" {only:,} {level} seen on one side only have no test."
        yield Claim(own["differential"], what, rate, uncounted.strip())
    if (more := len(contrasts) - MOST_CONTRASTS) > 0:
        yield Claim(more, "more contrasts are in the tables", "Each has its own error rate.")


def _directions(counts: dict[str, Any]) -> str:
    if counts["up"] is None or not counts["differential"]:
        return ""
    return f" ({counts['up']:,} up, {counts['down']:,} down)"


def _targets(material: Material) -> Iterator[Claim]:
    if targets := material.entry("targets"):
        rate, untested = "They come from the differences above.", targets["without_q_value"]
        uncounted = f"The {untested:,} seen in one condition only." if untested else ""
        yield Claim(targets["targets"], "targets to sequence are in targets.csv", rate, uncounted)
