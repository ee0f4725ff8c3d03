"""The paper's measures: features with a neutral mass, a label state, a start and an end."""

import re
from typing import NamedTuple

import polars as pl

from isotrace.chemistry.labels import LABELS
from isotrace.chemistry.masses import PROTON
from isotrace.core.tables.pairs import THREE_CHANNELS
from isotrace.match.names.identified import Identified

ON_FEATURE = ["run", "feature"]
UNPAIRED = "unpaired"

_TAGS = {tag.name for label in LABELS.values() for site in label.sites for tag in site.tags}
_DIMETHYLS = {name for name in _TAGS if name.startswith("Dimethyl")}
_DIMETHYL, _OTHER_LABEL = (
    rf"\[(?:{'|'.join(map(re.escape, sorted(names)))})\]"
    for names in (_DIMETHYLS, _TAGS - _DIMETHYLS - {""})
)
_TAKEN_TERMINUS = r"^\[|^.\[(?:[^\]]*pyro-Glu|Ammonia-loss|Dimethyl)"


class Measures(NamedTuple):
    found: pl.DataFrame
    """Identified by MS2, with `peptide`, and as `unlabelled` the same whatever its label."""
    not_found: pl.DataFrame


def list_measures(
    features: pl.DataFrame, identified: Identified, pairs: pl.DataFrame | None
) -> Measures:
    """A feature that MS2 found at a wrong isotope, or whose partner it found, is in neither."""
    adduct = pl.when(pl.col("channel").str.starts_with("negative")).then(-PROTON).otherwise(PROTON)
    measures = features.select(
        *ON_FEATURE, "mz", "charge", "channel", "rt_s", "rt_start_s", "rt_end_s", "intensity",
        mass=(pl.col("mz") - adduct) * pl.col("charge").abs(),
    ).filter(pl.col("mass") > 0)  # fmt: skip
    named = identified.identifications.filter(~pl.col("decoy")).drop_nulls("feature")
    taken = named.select(ON_FEATURE)
    if pairs is None:
        measures = measures.with_columns(label_state=pl.lit(None, pl.String))
    else:
        members = _members(pairs)
        states = members.sort("label_state").unique(ON_FEATURE, keep="first").drop("pair")
        measures = measures.join(states, on=ON_FEATURE, how="left")
        measures = measures.with_columns(pl.col("label_state").fill_null(UNPAIRED))
        identified_pairs = members.join(taken, on=ON_FEATURE, how="semi")
        partners = members.join(identified_pairs, on="pair", how="semi")
        taken = pl.concat([taken, partners.select(ON_FEATURE)])
    donors = named.filter(pl.col("isotope_error") == 0).select(*ON_FEATURE, "peptide").unique()
    found = measures.join(donors, on=ON_FEATURE).with_columns(
        unlabelled=without_label(pl.col("peptide"))
    )
    return Measures(
        found.sort(*ON_FEATURE, "peptide"), measures.join(taken, on=ON_FEATURE, how="anti")
    )


def without_label(peptide: pl.Expr) -> pl.Expr:
    """ProForma less the tags of every label that has a name.

    Dimethyl labelling leaves no terminus free, so beside a free one the methyls may be the cell's.
    """
    labelled, natural = (peptide.str.replace_all(_DIMETHYL, text) for text in ("", "[Dimethyl]"))
    peptide = pl.when(peptide.str.contains(_TAKEN_TERMINUS)).then(labelled).otherwise(natural)
    return peptide.str.replace_all(_OTHER_LABEL, "").str.strip_prefix("-")


def _members(pairs: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(
        pairs.select(
            "run",
            feature=f"feature_{state}",
            label_state=pl.lit(state),
            pair=pl.int_range(pl.len()),
        ).drop_nulls("feature")
        for state in THREE_CHANNELS
        if f"feature_{state}" in pairs.columns
    )
