"""What the quality columns say of a table as a whole."""

from typing import Any

import polars as pl

from isotrace.core.settings import QualitySettings
from isotrace.core.tables import features as tables
from isotrace.quality.identified import identified_summary, ratio, share_true
from isotrace.quality.judge import intensity_groups
from isotrace.quality.mass import MassReference

INTENSITY_GROUPS = 10
# Beyond this share of strong features, the digest is likelier at fault than the features.
SUSPICIOUS_SHARE, FEWEST_TO_SUSPECT = 0.15, 50


def summarise(
    table: pl.DataFrame, reference: MassReference, settings: QualitySettings
) -> dict[str, Any]:
    """`table` has `charge`, `intensity` and the quality columns, and perhaps `mz` and `ms2`."""
    judged = table.drop_nulls("low_confidence").with_columns(
        mass_flag=pl.col("mass_deviance") > settings.mass_deviance_da,
        isotope_flag=pl.col("isotope_p") < settings.isotope_p,
        # Whole numbers add up to the same in any order.
        millionths=(1e6 * pl.col("p_wrong") + 0.5).cast(pl.Int64, strict=False),
    )
    flags = judged.select(
        "charge", "intensity", "low_confidence", "mass_flag", "isotope_flag", "millionths"
    )
    by_charge = sorted(flags.partition_by("charge", as_dict=True).items())
    groups = intensity_groups(flags["intensity"], INTENSITY_GROUPS)
    by_intensity = flags.with_columns(group=groups).filter(groups < INTENSITY_GROUPS)
    causes = judged["likely_cause"].drop_nulls().value_counts()
    summary = {
        "features": len(table),
        "not_judged": len(table) - len(judged),
        "judged_by_mass_alone": int((judged["judged_by"] == tables.BY_MASS).sum()),
        **_shares(judged),
        "estimated_error_rate_after_filter": _mean(flags.filter(~pl.col("low_confidence"))),
        "causes": dict(sorted(causes.iter_rows())),
        "corrections": judged["corrected_mz"].count(),
        "by_charge": [{"charge": charge, **_shares(part)} for (charge,), part in by_charge],
        "by_intensity": [
            {"lowest": part["intensity"].min(), "highest": part["intensity"].max(), **_shares(part)}
            for _, part in sorted(by_intensity.partition_by("group", as_dict=True).items())
        ],
        "concordance": [
            {"charge": charge, **_concordance(part)}
            for (charge,), part in by_charge
            if part["isotope_flag"].count()
        ],
    }
    if "ms2" in table.columns:
        summary["identifications"] = identified_summary(judged, reference)
    return summary


def mass_warnings(table: pl.DataFrame, settings: QualitySettings) -> list[str]:
    """Strong, multiply charged features are nearly all peptides, whichever the tool."""
    rows = table.select("charge", "intensity", "mass_deviance").drop_nulls("mass_deviance")
    rows = rows.filter(pl.col("charge").abs() > 1)
    rows = rows.filter(intensity_groups(rows["intensity"], 3) >= 2)
    off = int((rows["mass_deviance"] > settings.mass_deviance_da).sum())
    if len(rows) < FEWEST_TO_SUSPECT or off < SUSPICIOUS_SHARE * len(rows):
        return []
    return [
        f"{off / len(rows):.0%} of the strong, multiply charged features lie far from any "
        "peptide's mass. Before trusting the flags, check the mass calibration, and that the FASTA "
        "file, label and quality.variable_modifications fit the sample."
    ]


def _shares(judged: pl.DataFrame) -> dict[str, Any]:
    shares: dict[str, Any] = {"judged": len(judged)}
    for column, name in (
        ("low_confidence", "low_confidence"),
        ("mass_flag", "mass_flagged"),
        ("isotope_flag", "isotope_flagged"),
    ):
        flags = judged[column]
        shares |= {name: int(flags.sum()), f"{name}_share": share_true(flags)}
    return shares | {"estimated_error_rate": _mean(judged)}


def _mean(judged: pl.DataFrame) -> float | None:
    """Of `p_wrong`."""
    return ratio(int(judged["millionths"].sum()), 1e6 * judged["millionths"].count())


def _concordance(judged: pl.DataFrame) -> dict[str, int]:
    """`both` and `mass_only` are the two rows of the paper's Table 1."""
    mass, isotope = judged["mass_flag"], judged["isotope_flag"]
    known = mass.is_not_null() & isotope.is_not_null()
    cells = {
        "both": mass & isotope,
        "mass_only": mass & ~isotope,
        "isotope_only": ~mass & isotope,
        "neither": ~mass & ~isotope,
    }
    return {name: int((flags & known).sum()) for name, flags in cells.items()}
