"""What became of a series, as figures for the manifest and as warnings for the user."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.settings import SeriesSettings, Settings
from isotrace.detect.maldi.series.calibration import LEAST_SPOTTED
from isotrace.detect.maldi.series.model import MassScatter

RANGES_SHOWN = 6
DOMINANT_SHARE = 0.5
MOSTLY = 0.8
MISFIT_PPM, SPOT_SCATTER_PPM = 10.0, 15.0
FEW_FEATURES, FEW_SHARE = 3, 0.02
# Spots that were calibrated on the peaks of their neighbours are sound, and draw only a note.
_UNCHECKED = {
    "carried": "took the calibration of neighbouring fractions, unchecked",
    "file": "keep the masses of their files, unchecked",
}


def summarise(
    features: pl.DataFrame, discarded: pl.DataFrame, fractions: pl.DataFrame, scatter: MassScatter
) -> dict[str, Any]:
    return {
        "fractions": len(fractions),
        "missing_fractions": fractions["problem"].count(),
        "peaks": int(fractions["peaks"].sum()),
        "calibration": _tally(fractions["calibration"]),
        "ill_calibrated_fractions": int(fractions["ill_calibrated"].sum()),
        "mass_scatter_ppm": scatter.ppm.round(2).tolist() if scatter.learned else None,
        "discarded": _tally(discarded["reason"]),
        "annotated": _tally(features["annotation"]),
        "saturated_features": int(features["saturated"].sum()),
    }


def calibration_warnings(
    fractions: pl.DataFrame, lock_mz: Floats, settings: SeriesSettings
) -> list[str]:
    filled = fractions.filter(pl.col("peaks") > 0)
    lost, warnings = filled.filter(standards=0), []
    if len(lost) == len(filled):
        warnings += [_no_standards(lock_mz, settings)] if settings.standards_mz else []
    else:
        warnings += [
            f"The standards were not found in {_named(some)}. These {fate}, so their peptides may "
            "be split or matched wrongly. Check those spots."
            for source, fate in _UNCHECKED.items()
            if len(some := lost.filter(calibration=source))
        ]
    ill = filled.filter("ill_calibrated")
    left = ill.filter(calibration="file")
    if len(ill):
        warnings.append(
            f"Ill calibrated, by over {settings.ill_calibrated_ppm:g} ppm: {_named(ill)}. "
            + (
                f"{len(left)} of them could not be corrected. Distrust the features marked "
                "ill_calibrated in features.tsv, or measure those spots again."
                if len(left)
                else "Their masses were corrected. Check that in the report's fraction map, and "
                "recalibrate the instrument."
            )
        )
    if len(lost) < len(filled) and len(ill) > MOSTLY * len(filled):
        warnings.append(
            "Nearly all spectra disagree with the standards. Either the whole plate was ill "
            "calibrated, or the standards are not given as the m/z of monoisotopic [M+H]+ ions: "
            "neutral or average masses would make every result wrong by about 1 Da. Check "
            "--standards."
        )
    if settings.weights == "standards" and (count := filled["standard_level"].null_count()):
        warnings.append(
            f"No standard shows in {count} of its fractions, so their intensities were scaled like "
            "their neighbours', and are less sure. Check that the standards were spotted there."
        )
    return warnings


def standard_warnings(error_ppm: Floats, settings: SeriesSettings) -> list[str]:
    """A mistyped standard is either not found, or bends every spot's curve towards itself."""
    spots, mz = len(error_ppm), np.sort(settings.standards_mz)
    if not spots:
        return []
    counts = np.isfinite(error_ppm).sum(axis=0)
    usual = counts >= LEAST_SPOTTED * spots
    warnings = [
        f"The standard at m/z {mass:.4f} was "
        + (f"found in only {count} of {spots} spectra" if count else "never found")
        + ", so masses near it are less exact. Check its mass (--standards), that it was spotted, "
        "and that the spectra reach it."
        for mass, count in zip(mz[~usual], counts[~usual], strict=True)
    ]
    if usual.sum() < 3:
        return warnings
    mz, typical = mz[usual], np.nanmedian(error_ppm[:, usual], axis=0)
    # A wrong delay and a wrong stretch; then the bend of the flight-time law, if one can spare it.
    design = np.vander(np.sqrt(mz.mean() / mz), min(len(mz) - 1, 3))
    residual = abs(typical - design @ np.linalg.lstsq(design, typical, rcond=None)[0]).max()
    if residual > np.hypot(MISFIT_PPM, SPOT_SCATTER_PPM / np.sqrt(counts[usual].min())):
        errors = ", ".join(
            f"{round(ppm):+d} ppm at {mass:.4f}" for mass, ppm in zip(mz, typical, strict=True)
        )
        warnings.append(
            f"The standards do not fit one calibration: an error of {residual:.0f} ppm remains. "
            f"The files are off by {errors}. Check these masses (--standards), since a mistyped "
            "one makes the masses around it wrong. If they are right, the files' axis is bent."
        )
    return warnings


def feature_warnings(
    features: pl.DataFrame, discarded: pl.DataFrame, peaks: pl.DataFrame, settings: Settings
) -> list[str]:
    warnings = []
    if features.is_empty():
        reasons = ", ".join(f"{count} {why}" for why, count in _tally(discarded["reason"]).items())
        warnings.append(
            f"No features remain of {len(peaks):,} peaks, so its column is empty. Check "
            "the spectra."
            + (f" discarded.tsv lists what was left out ({reasons})." if reasons else "")
        )
    if count := features["saturated"].sum():
        warnings.append(
            f"{count} of its features saturated the detector, so their intensities are too low. "
            "They are marked saturated in features.tsv. To compare them, measure again with less "
            "laser power or sample."
        )
    # Chance alone makes a few look so.
    if (count := int(features["doubly_charged"].sum())) > max(
        FEW_FEATURES, FEW_SHARE * len(features)
    ):
        warnings.append(
            f"{count} of its features look like parts of doubly charged ions, so their charge and "
            "mass may be wrong. Distrust those marked doubly_charged in features.tsv."
        )
    dominant = peaks.filter(pl.col("intensity_tic") > DOMINANT_SHARE)["feature"].drop_nulls()
    series = settings.series
    if len(dominant) and series.abundance == "normalised" and series.weights == "none":
        warnings.append(
            f"Over half of a spectrum's signal comes from one peak, for {dominant.n_unique()} "
            "of its features. Normalising flattens their differences between samples. For them, "
            "compare ion_count in features.tsv, or use --weights standards."
        )
    return warnings


def as_ranges(numbers: Sequence[int]) -> str:
    """`3, 7-9` for the ascending numbers 3, 7, 8 and 9. A long list is cut short."""
    ranges: list[list[int]] = []
    for number in numbers:
        if ranges and number == ranges[-1][1] + 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    shown = [f"{first}-{last}" if last > first else str(first) for first, last in ranges]
    return ", ".join(shown[:RANGES_SHOWN]) + (", ..." if len(shown) > RANGES_SHOWN else "")


def _no_standards(lock_mz: Floats, settings: SeriesSettings) -> str:
    masses = ", ".join(f"{mz:.2f}" for mz in sorted(settings.standards_mz))
    cause = (
        f"The standards (m/z {masses}) were not found within {settings.standard_window_da:g} Da "
        "in any spectrum. Check that they were spotted, and their masses (--standards)."
    )
    if len(lock_mz):
        return (
            f"{cause} The spectra were made to agree on {len(lock_mz)} ions that most of them "
            "hold; an error that most of them share remains."
        )
    return f"{cause} Masses are those of the files, unchecked."


def _named(fractions: pl.DataFrame) -> str:
    return f"{len(fractions)} of its fractions ({as_ranges(fractions['fraction'].to_list())})"


def _tally(column: pl.Series) -> dict[str, int]:
    return dict(sorted(column.drop_nulls().value_counts().rows()))
