"""From a run to its table of features: channel by channel, and strip by strip of m/z."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from isotrace.chemistry.masses import neutral_mass
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run
from isotrace.core.settings import HIGHEST_CHARGE, DetectSettings
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.pieces import conform
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.charges import ions_above
from isotrace.detect.lcms.confidence import Verdict, has_other_charge, judge_envelopes
from isotrace.detect.lcms.envelopes import Scope, find_envelopes
from isotrace.detect.lcms.ion_map import BLOCK_SCANS, index_strip
from isotrace.detect.lcms.prepared import (
    MARGIN_MZ,
    Account,
    ChannelMap,
    PreparedRun,
    prepare_run,
    scan_spans,
    strip_edges,
)
from isotrace.detect.lcms.quantity import QUANTITY, quantify
from isotrace.detect.lcms.traces import find_elution_peaks

# A small run has few decoys, so its q-values would swing with their luck: it gets more searches.
MOST_DECOY_SEARCHES = 4
DECOY_POINTS = 4_000_000
# Heavier envelopes are so broad that they fit about as well one isotope further on.
HEAVIEST_SURE_MASS = 20_000
DEFAULT_SETTINGS = DetectSettings()


@dataclass(frozen=True)
class Detection:
    """The features of one run, and an account of how they were found."""

    features: pl.DataFrame
    summary: dict[str, dict[str, Any]]
    """For each channel: what was learned, and what each stage kept."""
    warnings: tuple[str, ...]
    """Whatever was assumed or fell short, and the reason for an empty table."""


class _Found(NamedTuple):
    envelopes: NDArray[Any]
    quantities: NDArray[Any]
    """One per envelope; zeros for decoys."""
    elution_peaks: int
    max_charge: int
    """The highest that was sought anywhere."""
    passed_over: NDArray[Any]
    """The charge of each ion that lies above the charges sought."""


def detect_features(
    run: Run,
    settings: DetectSettings = DEFAULT_SETTINGS,
    *,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Detection:
    """Find the isotope envelopes that elute in a run, profile or centroided."""
    return find_features(prepare_run(run, settings, workers), settings, workers, progress)


def find_features(
    ready: PreparedRun, settings: DetectSettings, workers: int | None, progress: Progress
) -> Detection:
    tables, summary, warnings = [pl.DataFrame(schema=FEATURES)], {}, list(ready.warnings)
    for index, (label, learned) in enumerate(ready.accounts.items()):

        def report(share: float, done: int = index) -> None:
            progress((done + share) / len(ready.accounts))

        account, count = Account(dict(learned.summary), list(learned.warnings)), 0
        if label in ready.maps:
            tables.append(_detect_channel(ready.maps[label], settings, account, workers, report))
            count = len(tables[-1])
        summary[label] = account.summary | {"features": count}
        prefix = f"({label}) " if len(ready.accounts) > 1 else ""
        warnings += [prefix + warning for warning in account.warnings]
    features = pl.concat(tables).sort("channel", "mz", "rt_s", "charge", maintain_order=True)
    features = features.with_columns(feature=pl.int_range(1, pl.len() + 1))
    return Detection(features, summary, tuple(dict.fromkeys(warnings)))


def _detect_channel(
    channel: ChannelMap,
    settings: DetectSettings,
    account: Account,
    workers: int | None,
    progress: Progress,
) -> pl.DataFrame:
    run, instrument, _ = channel
    decoys = int(np.clip(DECOY_POINTS // len(run.mz), 1, MOST_DECOY_SEARCHES))
    scope = Scope(settings.min_charge, settings.max_charge, decoys)
    found = _search_strips(channel, scope, settings.charge_limit_is_firm, workers, progress)
    polarity = run.channels[0].polarity
    other_charge = has_other_charge(found.envelopes, polarity, instrument.tolerance_ppm / 2)
    verdict = judge_envelopes(found.envelopes, other_charge, decoys, settings.q_value)
    decoy = found.envelopes["decoy"]
    account.summary |= {
        "max_charge": found.max_charge,
        "elution_peaks": found.elution_peaks,
        "target_envelopes": int((~decoy).sum()),
        "decoy_envelopes": int(decoy.sum()),
        "decoy_searches": decoys,
        "q_value_fallback": verdict.fallback,
    }
    account.warnings += _explain(found, verdict, settings) + _explain_charges(found)
    table = _feature_table(run, found, verdict)
    if heavy := int((table["mass"] > HEAVIEST_SURE_MASS).sum()):
        account.warnings.append(
            f"{heavy:,} of the features {'is' if heavy == 1 else 'are'} heavier than "
            f"{HEAVIEST_SURE_MASS:,} Da, where a mass may be off by 1 Da or more and an intensity "
            "a quarter too low. Check such ions with a program for intact proteins."
        )
    return table


def _search_strips(
    channel: ChannelMap, scope: Scope, firm: bool, workers: int | None, progress: Progress
) -> _Found:
    """All target and decoy envelopes of a centroided run, with the targets quantified.

    Unless the scope is `firm`, a strip that holds ions above it is searched at every charge.
    """
    run, instrument, patterns = channel
    edges, spans_s = strip_edges(run), scan_spans(run)

    def search(strip: int) -> _Found:
        low, high = edges[strip], edges[strip + 1]
        ions = index_strip(run, max(low - MARGIN_MZ, edges[0]), min(high + MARGIN_MZ, edges[-1]))
        peaks = find_elution_peaks(ions, instrument)
        above = ions_above(scope.max_charge, ions, instrument, patterns, peaks)
        sought = scope if firm or not len(above) else scope._replace(max_charge=HIGHEST_CHARGE)
        above = above[(above["mz"] >= low) & (above["mz"] < high)]["charge"]
        envelopes = find_envelopes(ions, instrument, patterns, peaks, sought)
        own_peaks = np.count_nonzero((peaks["mz"] >= low) & (peaks["mz"] < high))
        del peaks
        envelopes = envelopes.take(np.lexsort((envelopes["mz"], envelopes["start"] // BLOCK_SCANS)))
        quantities, targets = np.zeros(len(envelopes), QUANTITY), ~envelopes["decoy"]
        quantities[targets] = quantify(ions, instrument, patterns, envelopes[targets], spans_s)
        own = (envelopes["mz"] >= low) & (envelopes["mz"] < high)
        left = above[above > sought.max_charge]
        return _Found(envelopes[own], quantities[own], int(own_peaks), sought.max_charge, left)

    strips = map_in_threads(search, range(len(edges) - 1), workers, progress)
    envelopes, quantities, peaks, highest, left = zip(*strips, strict=True)
    joined = np.concatenate(envelopes), np.concatenate(quantities)
    return _Found(*joined, sum(peaks), max(highest), np.concatenate(left))


def _explain_charges(found: _Found) -> list[str]:
    if not len(found.passed_over):
        return []
    count, highest = len(found.passed_over), int(found.passed_over.max())
    which = "One ion has a charge" if count == 1 else f"At least {count:,} ions have charges"
    remedy = f"Raise the limit with --max-charge {min(highest, HIGHEST_CHARGE)}."
    if found.max_charge == HIGHEST_CHARGE:
        remedy = "--max-charge goes no higher, so use a program for intact proteins."
    return [
        f"{which} above the limit of {found.max_charge}, up to {highest}. Such ions are missed, or "
        f"reported in pieces with a wrong charge and mass. {remedy}"
    ]


def _explain(found: _Found, verdict: Verdict, settings: DetectSettings) -> list[str]:
    """Why the table is empty, or holds features above the q-value that was asked for."""
    targets, rate = int((~found.envelopes["decoy"]).sum()), f"{100 * settings.q_value:g}%"
    if verdict.fallback:
        return [
            f"Too few features to show an error rate of {rate}. The {verdict.accepted.sum()} "
            f"clearest were kept instead; their q-values reach "
            f"{verdict.q_values[verdict.accepted].max():.2g}."
        ]
    if verdict.accepted.any():
        return []
    if not found.elution_peaks:
        return ["No features: no m/z recurs from scan to scan, so nothing elutes in this run."]
    if not targets:
        return [
            f"No features: none of the {found.elution_peaks} elution peaks has isotopes of charge "
            f"{settings.min_charge} to {settings.max_charge}. Spectra that were deisotoped, or "
            "whose resolution is too low to separate isotopes, cannot be used."
        ]
    return [
        f"No features: the {targets} possible envelopes fit no better than chance at an error rate "
        f"of {rate}. The run may be a blank, deisotoped, "
        "or too low in resolution to separate isotopes."
    ]


def _feature_table(run: Run, found: _Found, verdict: Verdict) -> pl.DataFrame:
    envelopes, quantities = found.envelopes[verdict.accepted], found.quantities[verdict.accepted]
    mz, charge, channel = envelopes["mz"], envelopes["charge"].astype(np.int64), run.channels[0]
    start, end = envelopes["start"], envelopes["end"]
    columns = {
        "mz": mz,
        "charge": charge,
        "mass": neutral_mass(mz, charge, channel.polarity),
        "rt_s": np.interp(quantities["apex"], np.arange(run.scan_count), run.rt_s),
        "rt_start_s": run.rt_s[start],
        "rt_end_s": run.rt_s[end],
        "intensity": quantities["intensity"],
        "q_value": verdict.q_values[verdict.accepted],
        "score": verdict.scores[verdict.accepted],
        "isotopes": envelopes["isotopes"],
        "scans": quantities["scans"],
        "fwhm_s": quantities["fwhm"] * (run.rt_s[end] - run.rt_s[start]) / (end - start),
    }
    table = pl.DataFrame({name: np.ascontiguousarray(values) for name, values in columns.items()})
    return conform(
        table.with_columns(run=pl.lit(run.name), channel=pl.lit(channel.label)), FEATURES
    )
