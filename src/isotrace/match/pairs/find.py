"""From a run's features and spectra to its heavy/light pairs and their ratios.

A first search among the features teaches how the label's channels differ in this run (`model`).
A second, at the label's offsets and at decoy ones, also looks in the spectra (`partners`, `probe`).
The candidates compete (`competition`), and those that stand are measured by the one estimator.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.labels import Label, parse_label
from isotrace.core.arrays import FWHM_PER_SIGMA, Bools, Floats, Floats32, Ints
from isotrace.core.settings import PairSettings
from isotrace.core.tables.pairs import LONE, PAIRS, for_channels, ratio_columns
from isotrace.detect.lcms.instrument import scan_interval_s
from isotrace.detect.lcms.prepared import Account, ChannelMap, PreparedRun, scan_spans
from isotrace.detect.lcms.traces import FEWEST_POINTS
from isotrace.detect.measure.areas import measure_ions
from isotrace.match.pairs.competition import (
    Verdict,
    better_labels,
    first_search,
    judge_pairs,
    member_places,
    refine_label,
    whole_pairs,
)
from isotrace.match.pairs.model import describe_ions, learn_model, list_offsets, top_shares
from isotrace.match.pairs.partners import NO_FEATURE, SURE_SCORE, Found, Search, find_candidates

# A small run has few decoys, so its q-values would swing with their luck: it gets more searches.
DECOY_SEARCHES = (2, 8)
DECOY_FEATURES = 30_000
LEARNING_SCORE = 1.0

CLEAR_HEIGHT = 2.0  # floors
LEAST_HALF_WINDOW = 0.5  # peak widths
# Above this height the unrecorded flanks hold too little to matter, and real peaks' tails do.
WHOLE_PEAK_HEIGHT = 20.0
# In peak widths. Spray flicker cancels only within a scan, which is worth more than a small lag.
LEAST_LAG = 0.15
# An extracted member recorded in fewer of its scans, or lower, is more guessed than measured.
LEAST_SHARE_OF_SCANS, LEAST_HEIGHT = 0.7, 1.3


@dataclass(frozen=True)
class Pairing:
    """The pairs of one run, and an account of how they were found."""

    pairs: pl.DataFrame
    lone: pl.DataFrame
    """The features in no pair, with limits that become bounds once a peptide is named."""
    summary: dict[str, dict[str, Any]]
    """For each channel: what was learned, and what each stage kept."""
    warnings: tuple[str, ...]


class _Amounts(NamedTuple):
    """By pair and channel."""

    share: Floats
    """Of the anchor; NaN where that could not be measured."""
    limit: Floats
    """The most that the share could be."""
    height: Floats
    """The mean of the highest isotope over the scans measured, in floors."""


def find_pairs(
    features: pl.DataFrame, ready: PreparedRun, settings: PairSettings, workers: int | None = None
) -> Pairing:
    """Pair the features that were detected in `ready`, by `settings.label`."""
    label = parse_label(settings.label)
    schema = for_channels(PAIRS, label.channels)
    tables, lone, summary, warnings = [pl.DataFrame(schema=schema)], [LONE.to_frame()], {}, []
    for name in ready.accounts:
        own = features.filter(pl.col("channel") == name)
        account = Account({"label": label.name, "features": len(own), "pairs": 0})
        if own.is_empty():
            account.warnings.append("No pairs, since there are no features.")
        else:
            pairs, unpaired = _pair_channel(
                ready.maps[name], own, label, settings, account, workers
            )
            pairs = pairs.with_columns(run=pl.lit(ready.name), channel=pl.lit(name), pair=0)
            tables.append(pairs.select(schema.names()).cast(schema))
            lone.append(unpaired)
        summary[name] = account.summary
        prefix = f"({name}) " if len(ready.accounts) > 1 else ""
        warnings += [prefix + warning for warning in account.warnings]
    pairs = pl.concat(tables).sort("channel", "mz_light", "rt_s", "charge", maintain_order=True)
    pairs = pairs.with_columns(pair=pl.int_range(1, pl.len() + 1))
    return Pairing(pairs, pl.concat(lone).sort("feature"), summary, tuple(warnings))


def _pair_channel(
    channel: ChannelMap,
    features: pl.DataFrame,
    label: Label,
    settings: PairSettings,
    account: Account,
    workers: int | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    ions = describe_ions(features, channel)
    search = first_search(channel, ions, label, settings.max_labels)
    whole = whole_pairs(search, LEARNING_SCORE, workers)
    if (refined := refine_label(label, search, whole)) is not label:
        search = first_search(channel, ions, refined, settings.max_labels)
        whole = whole_pairs(search, LEARNING_SCORE, workers)
        account.summary["mass_difference"] = round(refined.sites[0].tags[-1].mass, 5)
    model = learn_model(search.model, ions, whole.member, whole.offset, search.offsets)
    searches = int(np.clip(DECOY_FEATURES // len(ions), *DECOY_SEARCHES))
    search = Search(channel, ions, list_offsets(refined, settings.max_labels, searches), model)

    probed = np.full(len(ions), settings.extract)
    probed[whole.member[whole.score >= SURE_SCORE]] = False
    found, limits = find_candidates(search, probed, workers)
    verdict = judge_pairs(search, found, settings.q_value)
    pairs = _pair_table(search, verdict, label, workers)
    is_lone = ~np.isin(np.flatnonzero(probed), verdict.pairs.member)
    lone = _lone_table(features, ions["feature"][probed][is_lone], limits[is_lone])

    account.summary |= {
        "pairs": len(pairs),
        "extracted": int(pairs["extracted"].sum()),
        "without_ratio": pairs["ratio"].null_count(),
        "paired_features": int((verdict.pairs.member != NO_FEATURE).sum()),
        "target_pairs": verdict.targets,
        "decoy_pairs": verdict.decoys,
        "decoy_searches": searches,
        "q_value_fallback": verdict.fallback,
    }
    if search.offsets.deuterium.any():
        account.summary["deuterium_lead_s"] = round(model.lead * scan_interval_s(channel.run), 3)
    if better := better_labels(channel, ions, refined):
        account.summary["better_labels"] = better
        account.warnings.append(
            f"The features fit {' or '.join(better)} better than {label.name}. Check the label: "
            "with the wrong one, ratios may be those of other channels."
        )
    else:  # A wrong label is the cause of having few pairs, or none.
        account.warnings += _explain(verdict, label, settings)
    return pairs, lone


def _explain(verdict: Verdict, label: Label, settings: PairSettings) -> list[str]:
    rate = f"{100 * settings.q_value:g}%"
    if verdict.fallback:
        return [
            f"Too few pairs to show an error rate of {rate}. The {len(verdict.q_values)} clearest "
            f"were kept instead, of which up to {verdict.q_values.max():.1%} may be chance. Check "
            "the pairs that matter in the viewer."
        ]
    if len(verdict.q_values):
        return []
    return [
        f"No pairs: features lie at the mass differences of {label.name} no more often than by "
        "chance, so there are no ratios. The sample may be unlabelled, have another label, or hold "
        "only one channel. Check --label."
    ]


def _lone_table(features: pl.DataFrame, numbers: Ints, limits: Floats32) -> pl.DataFrame:
    """`limits` has a row for each of the features with these numbers."""
    flat = limits.reshape(len(limits), limits.shape[1] * limits.shape[2])
    table = pl.DataFrame({"feature": numbers, "limits": flat})
    return features.join(table, on="feature", maintain_order="left").select(LONE.names()).cast(LONE)


def _pair_table(
    search: Search, verdict: Verdict, label: Label, workers: int | None
) -> pl.DataFrame:
    pairs, rt_s = verdict.pairs, search.channel.run.rt_s
    anchor, is_feature = search.ions[pairs.anchor], pairs.member != NO_FEATURE
    mz, apex = member_places(search, pairs)
    share, limit, height = _measure_pairs(search, pairs, mz, workers)
    apex_s = np.where(is_feature, np.interp(apex, np.arange(len(rt_s)), rt_s), np.nan)
    masses = search.offsets.masses[pairs.offset]
    columns = {
        "charge": anchor["charge"],
        "labels": search.offsets.labels[pairs.offset],
        "rt_s": np.interp(anchor["apex"], np.arange(len(rt_s)), rt_s),
        "q_value": verdict.q_values,
        "score": pairs.score,
        "mass_shift": masses[:, -1] - masses[:, 0],
        "rt_start_s": rt_s[anchor["start"]],
        "rt_end_s": rt_s[anchor["end"]],
        "rt_shift_s": apex_s[:, -1] - apex_s[:, 0],
        "weaker_height": np.minimum(height[:, 0], height[:, -1]),
        "extracted": (pairs.traced & ~is_feature).any(axis=1),
    }
    for k, name in enumerate(label.channels):
        columns[f"mz_{name}"] = mz[:, k]
        columns[f"intensity_{name}"] = share[:, k] * anchor["intensity"]
        number = search.ions["feature"][pairs.member[:, k]]
        columns[f"feature_{name}"] = np.where(is_feature[:, k], number, np.nan)
    columns |= ratio_columns(label.channels, share, limit)
    columns = {name: np.ascontiguousarray(values) for name, values in columns.items()}
    return pl.DataFrame(columns, nan_to_null=True)


def _measure_pairs(search: Search, pairs: Found, mz: Floats, workers: int | None) -> _Amounts:
    """Each channel at its own time, over the part of the peak where all stand above the floor.

    Whole areas would not compare, since the flanks of a weak peak go unrecorded.
    """
    (run, instrument, patterns), ions = search.channel, search.ions
    rt_s, is_feature = run.rt_s, pairs.member != NO_FEATURE
    start, end = _windows(search, pairs)
    # Every other feature takes part, since it may share points with a member.
    others = np.delete(ions, pairs.member[is_feature])
    charge = np.broadcast_to(ions["charge"][pairs.anchor, None], mz.shape)
    wanted = {
        "mz": np.append(mz[pairs.traced], others["mz"]),
        "charge": np.append(charge[pairs.traced], others["charge"]),
        "rt_start_s": rt_s[np.append(start[pairs.traced], others["start"])],
        "rt_end_s": rt_s[np.append(end[pairs.traced], others["end"])],
    }
    measured = measure_ions(search.channel, pl.DataFrame(wanted), workers).head(pairs.traced.sum())
    area, scans = np.zeros((2, *mz.shape))
    area[pairs.traced], scans[pairs.traced] = measured["intensity"], measured["scans"]
    enough = np.maximum(LEAST_SHARE_OF_SCANS * (end - start + 1), FEWEST_POINTS)
    floors_s = np.append(0, np.cumsum(instrument.floors * scan_spans(run)))
    height = area * top_shares(patterns, mz * charge) / (floors_s[end + 1] - floors_s[start])
    area[(area == 0) | (~is_feature & ((scans < enough) | (height < LEAST_HEIGHT)))] = np.nan
    share = area / area[pairs.member == pairs.anchor[:, None]][:, None]
    return _Amounts(share, np.where(is_feature, np.inf, pairs.extractions["limit"]), height)


def _windows(search: Search, pairs: Found) -> tuple[Ints, Ints]:
    """The first and last scan in which each member is measured."""
    is_feature, last = pairs.member != NO_FEATURE, search.channel.run.scan_count - 1
    anchor, member = search.ions[pairs.anchor], search.ions[pairs.member]
    lag = _lags(search, pairs, is_feature) * pairs.traced
    rough = np.where(is_feature, member["intensity"] / anchor["intensity"][:, None], 0.0)
    rough = np.where(pairs.traced, rough + pairs.extractions["ratio"], 1.0)
    height = anchor["height"] * rough.min(axis=1)
    half = np.sqrt(2 * np.log(np.maximum(height / CLEAR_HEIGHT, 1))) / FWHM_PER_SIGMA
    half = np.maximum(np.maximum(half, LEAST_HALF_WINDOW) * anchor["fwhm"], FEWEST_POINTS / 2)
    half[height >= WHOLE_PEAK_HEIGHT] = last
    start = (np.where(is_feature, member["start"], 0) - lag).max(axis=1)
    end = (np.where(is_feature, member["end"], last) - lag).min(axis=1)
    # A partner may cover only a flank of the anchor; then the window moves to what they share.
    centre = np.clip(anchor["apex"], start, np.maximum(start, end))
    start = np.maximum(start, np.ceil(centre - half).astype(np.int64))
    end = np.maximum(np.minimum(end, np.floor(centre + half).astype(np.int64)), start)
    return np.clip(start[:, None] + lag, 0, last), np.clip(end[:, None] + lag, 0, last)


def _lags(search: Search, pairs: Found, is_feature: Bools) -> Ints:
    """Scans from the anchor to each member: what was seen, as far as deuterium can explain it."""
    anchor, member = search.ions[pairs.anchor][:, None], search.ions[pairs.member]
    expected, sigma = search.model.lag(search.offsets.deuterium[pairs.offset])
    trust = sigma**2 / (sigma**2 + anchor["apex_sigma"] ** 2 + member["apex_sigma"] ** 2)
    seen = expected + trust * (member["apex"] - anchor["apex"] - expected)
    lag = np.where(is_feature, seen, pairs.extractions["lag"])
    return np.where(abs(lag) >= LEAST_LAG * anchor["fwhm"], lag, 0).round().astype(np.int64)
