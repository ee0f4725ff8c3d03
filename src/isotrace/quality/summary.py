"""What the quality columns say of a table as a whole.

With identifications, that includes how the flags fare on the features that those confirm or
contradict (Piening et al. 2006, Figures 7 and 8).
"""

from typing import Any

import numpy as np
import polars as pl

from isotrace.chemistry.masses import neutral_mass
from isotrace.core.arrays import Bools, Floats
from isotrace.core.settings import QualitySettings
from isotrace.core.tables import features as tables
from isotrace.quality.judge import intensity_groups
from isotrace.quality.mass import MassReference, mass_deviance
from isotrace.quality.matching import CONFIRMED, CONTRADICTED

INTENSITY_GROUPS = 10
# Beyond this share of strong features, the digest is likelier at fault than the features.
WARNING_SHARE, FEWEST_TO_WARN = 0.15, 50

CUTOFFS_DA = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4)
CUTOFFS = {
    "mass_deviance": (0.0, 0.001, 0.002, *CUTOFFS_DA, 0.5),
    "isotope_p": (1.0, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.001),
    "p_wrong": (0.0, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99),
}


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
        summary["identifications"] = _identified_summary(judged, reference)
    return summary


def mass_warnings(
    table: pl.DataFrame, reference: MassReference, settings: QualitySettings
) -> list[str]:
    """Strong, multiply charged features are nearly all peptides, whichever the tool."""
    rows = table.select("charge", "intensity", "mass_deviance", "low_confidence")
    rows = rows.drop_nulls("mass_deviance").filter(pl.col("charge").abs() > 1)
    rows = rows.filter(intensity_groups(rows["intensity"], 3) >= 2)
    # A distance that the judging has allowed for does no harm.
    off = int(((rows["mass_deviance"] > settings.mass_deviance_da) & rows["low_confidence"]).sum())
    if len(rows) < FEWEST_TO_WARN or off < WARNING_SHARE * len(rows):
        return []
    fasta = reference.summary.get("fasta")
    return [
        f"{off / len(rows):.0%} of the strong, multiply charged features lie far from any "
        "peptide's mass, so real peptides may be marked low_confidence in qc.tsv. Check the mass "
        "calibration, and name the sample's label (--label) or modifications "
        "(quality.variable_modifications)."
        + f" Check also that {fasta} fits the sample."
        * bool(fasta)
    ]


def ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 5) if whole else None


def _shares(judged: pl.DataFrame) -> dict[str, Any]:
    shares: dict[str, Any] = {"judged": len(judged)}
    for column, name in (
        ("low_confidence", "low_confidence"),
        ("mass_flag", "mass_flagged"),
        ("isotope_flag", "isotope_flagged"),
    ):
        flags = judged[column]
        shares |= {name: int(flags.sum()), f"{name}_share": _share_true(flags)}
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


def _identified_summary(table: pl.DataFrame, reference: MassReference) -> dict[str, Any]:
    """`table` has the judged features, with the column `ms2`."""
    right, wrong = (table.filter(ms2=verdict) for verdict in (CONFIRMED, CONTRADICTED))
    everything, confirmed = (part["mass_deviance"].to_numpy() for part in (table, right))
    curve = []
    for cutoff in CUTOFFS_DA:
        flagged, falsely = (int((values > cutoff).sum()) for values in (everything, confirmed))
        curve.append(
            {
                "cutoff_da": cutoff,
                "flagged": flagged,
                "confirmed_flagged": falsely,
                "false_flag_rate": ratio(falsely, flagged),
                "share_of_confirmed": ratio(falsely, len(right)),
            }
        )
    roc = {name: _roc(name, right[name].to_numpy(), wrong[name].to_numpy()) for name in CUTOFFS}
    # Few features are contradicted, so one curve takes its wrong features from arithmetic.
    mz, charge = right["mz"].to_numpy(), np.abs(right["charge"].to_numpy())
    raised = mass_deviance(neutral_mass(mz, charge + 1), reference)
    roc["mass_deviance_charge_raised"] = _roc("mass_deviance", confirmed, raised)
    return {
        "confirmed": len(right),
        "contradicted": len(wrong),
        "confirmed_low_confidence_share": _share_true(right["low_confidence"]),
        "contradicted_low_confidence_share": _share_true(wrong["low_confidence"]),
        "false_flag_rate": curve,
        "roc": roc,
    }


def _share_true(flags: pl.Series) -> float | None:
    return ratio(int(flags.sum()), flags.count())


def _roc(name: str, right: Floats, wrong: Floats) -> dict[str, Any] | None:
    sign = -1 if name == "isotope_p" else 1
    right, wrong = (np.sort(sign * values[~np.isnan(values)]) for values in (right, wrong))
    if not len(right) or not len(wrong):
        return None

    def share(flags: Bools) -> float:
        return round(float(flags.mean()), 5)

    beaten = np.searchsorted(right, wrong, "left") + np.searchsorted(right, wrong, "right")
    return {
        "area": ratio(int(beaten.sum()), 2 * len(right) * len(wrong)),
        "points": [
            {
                "cutoff": cutoff,
                "sensitivity": share(wrong > sign * cutoff),
                "specificity": share(right <= sign * cutoff),
            }
            for cutoff in CUTOFFS[name]
        ],
    }
