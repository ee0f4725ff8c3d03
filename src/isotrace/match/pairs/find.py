"""From a run's features and spectra to its table of pairs, channel by channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from isotrace.chemistry.labels import Label, parse_label
from isotrace.core.pair_settings import PairSettings
from isotrace.detect.instrument import scan_interval_s
from isotrace.detect.prepared import Account, ChannelMap, PreparedRun
from isotrace.match.pairs.amounts import measure_pairs
from isotrace.match.pairs.competition import Verdict, judge_pairs, member_places
from isotrace.match.pairs.ions import describe_ions
from isotrace.match.pairs.label_check import better_labels, first_search, refine_label, whole_pairs
from isotrace.match.pairs.lone import LONE, lone_table
from isotrace.match.pairs.model import learn_model
from isotrace.match.pairs.offsets import list_offsets
from isotrace.match.pairs.partners import NO_FEATURE
from isotrace.match.pairs.search import SURE_SCORE, Search, among_all
from isotrace.match.pairs.tables import PAIRS, for_channels, ratio_columns

# A small run has few decoys, so its q-values would swing with their luck: it gets more searches.
DECOY_SEARCHES = (2, 8)
DECOY_FEATURES = 30_000
LEARNING_SCORE = 1.0


@dataclass(frozen=True)
class Pairing:
    """The pairs of one run, and an account of how they were found."""

    pairs: pl.DataFrame
    lone: pl.DataFrame
    """The features in no pair, with limits that become bounds once a peptide is named."""
    summary: dict[str, dict[str, Any]]
    """For each channel: what was learned, and what each stage kept."""
    warnings: tuple[str, ...]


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
    found, limits = among_all(search, probed, workers)
    verdict = judge_pairs(search, found, settings.q_value)
    pairs = _pair_table(search, verdict, label, workers)
    is_lone = ~np.isin(np.flatnonzero(probed), verdict.pairs.member)
    lone = lone_table(features, ions["feature"][probed][is_lone], limits[is_lone])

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
    account.warnings += _explain(verdict, label, settings)
    if better := better_labels(channel, ions, refined):
        account.summary["better_labels"] = better
        account.warnings.append(
            f"The features fit {' or '.join(better)} better than {label.name}. Check the label: "
            "with the wrong one, ratios may be those of other channels."
        )
    return pairs, lone


def _explain(verdict: Verdict, label: Label, settings: PairSettings) -> list[str]:
    rate = f"{100 * settings.q_value:g}%"
    if verdict.fallback:
        return [
            f"Too few pairs to show an error rate of {rate}. The {len(verdict.q_values)} clearest "
            f"were kept instead; their q-values reach {verdict.q_values.max():.2g}."
        ]
    if len(verdict.q_values):
        return []
    return [
        f"No pairs: features lie at the offsets of {label.name} no more often than at wrong ones. "
        "The sample may be unlabelled, have another label, or hold only one channel."
    ]


def _pair_table(
    search: Search, verdict: Verdict, label: Label, workers: int | None
) -> pl.DataFrame:
    pairs, rt_s = verdict.pairs, search.channel.run.rt_s
    anchor, is_feature = search.ions[pairs.anchor], pairs.member != NO_FEATURE
    mz, apex = member_places(search, pairs)
    share, limit, height = measure_pairs(search, pairs, mz, workers)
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
