"""What holds for the rows of every format: ranks, decoy marks, and values that cannot be."""

import re

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.id_settings import IdSettings
from isotrace.core.tables import PROTEIN_SEPARATOR
from isotrace.formats.identifications.matches import IdentificationFile, map_distinct

LOWER_RANK = "another peptide matches its spectrum better"
TIED = "another peptide matches its spectrum equally well"
NO_PEPTIDE = "it has no peptide"
NO_CHARGE = "it has no charge"
NO_TIME = "it has neither a retention time nor a scan number"

HIGHEST_CHARGE = 100
# `REV_HV1H2` is a protein, so capital REV needs more than one underscore to mark a decoy.
_DECOY = re.compile(
    r"(?i:#*(decoy|reversed?|xxx|random|shuffled?)[_#-]|#+rev)|[rR]ev_|REV_(_|sp\||tr\|)"
    r"|(?i:.*_(decoy|reversed)$)"
)


def check_rows(file: IdentificationFile, settings: IdSettings) -> pl.DataFrame:
    matches = file.matches.with_columns(
        pl.col(pl.Float64).replace([float("inf"), float("-inf")], None).fill_nan(None),
        pl.col("charge").replace(0, None),
        protein=map_distinct(file.matches["protein"], _tidy_proteins),
    ).with_columns(
        pl.when(pl.col(name) > 0).then(pl.col(name))
        for name in ("calculated_mass", "measured_mass")
    )
    _refuse_impossible(file, matches)
    marks = map_distinct(matches["protein"], lambda text: _decoy_mark(text, settings.decoy_prefix))
    # Writers that have no times put 0 or -1 in every row.
    timeless = (pl.col("rt_s").fill_null(0) <= 0).all()
    matches = matches.with_columns(
        decoy=pl.col("decoy").fill_null(False) | marks.is_not_null(),
        rt_s=pl.when(~timeless & (pl.col("rt_s") >= 0)).then("rt_s"),
        scan=pl.when(pl.col("scan") >= 0).then("scan"),
    )
    reasons = (
        (pl.col("rank") > 1, LOWER_RANK),
        (pl.col("peptide").fill_null("") == "", NO_PEPTIDE),
        (_tied(matches), TIED),
        (pl.col("charge").is_null(), NO_CHARGE),
        (pl.all_horizontal(pl.col("rt_s", "scan", "native_id").is_null()), NO_TIME),
    )
    found = (pl.when(condition).then(pl.lit(reason)) for condition, reason in reasons)
    return matches.with_columns(problem=pl.coalesce("problem", *found))


def _tied(matches: pl.DataFrame) -> pl.Expr:
    """Equal best matches that differ only in I and L, or in a site, are one ion: one stays."""
    rivals = ["spectrum", "charge", "score"]
    best = matches.select(*rivals, "rank", "written").with_row_index("row")
    best = best.filter(pl.col("spectrum").is_not_null(), pl.col("rank").fill_null(1) == 1)
    best = best.filter(pl.struct(rivals).is_duplicated())
    residues = pl.col("written").str.replace_all(r"\([^)]*\)|\[[^\]]*\]|[^A-Z]", "")
    differ = residues.str.replace_all("I", "L").n_unique().over(rivals) > 1
    tied = best.filter(~pl.struct(rivals).is_first_distinct() | differ)["row"]
    return pl.int_range(pl.len()).is_in(tied.cast(pl.Int64).implode())


def _refuse_impossible(file: IdentificationFile, matches: pl.DataFrame) -> None:
    limits = {"q_value": (0, 1), "charge": (-HIGHEST_CHARGE, HIGHEST_CHARGE)}
    for name, (lowest, highest) in limits.items():
        for row in matches.filter(~pl.col(name).is_between(lowest, highest)).iter_rows(named=True):
            raise InputError(
                file.path,
                f"{row['written']} has the {name} {row[name]:g}, outside {lowest} to {highest}",
                "Correct it, and check that the column has the right heading",
            )


def _tidy_proteins(text: str) -> str | None:
    names = dict.fromkeys(filter(None, map(str.strip, text.split(";"))))
    return PROTEIN_SEPARATOR.join(names) or None


def _decoy_mark(proteins: str, prefix: str) -> str | None:
    """A peptide that any target protein holds is a target."""
    names = proteins.split(PROTEIN_SEPARATOR)
    marked = all(_DECOY.match(name) or (prefix and name.startswith(prefix)) for name in names)
    return "decoy" if marked else None
