"""The feature table of Dinosaur, with the further columns of biosaur2. Times are minutes."""

import math
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import averagine_patterns, isotope_offsets
from isotrace.chemistry.masses import PROTON
from isotrace.formats.exports.experiment import MARKS, PAIR_MARKS, Experiment, faims_voltage
from isotrace.formats.tables.writer import write_table

_AREA_PER_HEIGHT_AND_WIDTH = math.sqrt(math.pi / math.log(16))
_ISOTOPES_TO_COMPARE = 32
_PRECISE = ("mostAbundantMz", "massCalib", "rtStart", "rtApex", "rtEnd")


def write_dinosaur(experiment: Experiment, run: str, path: Path) -> None:
    signals = experiment.signals(run)
    mz, charge = pl.col("mz"), pl.col("charge")
    sign = pl.when(pl.col("channel").str.starts_with("negative")).then(-1).otherwise(1)
    signals = signals.with_columns(mass=(mz - sign * PROTON) * charge)
    voltages = {one: faims_voltage(one) or 0.0 for one in signals["channel"].unique()}
    table = signals.select(
        mz,
        (mz + _highest_isotope(signals["mass"]) / charge).alias("mostAbundantMz"),
        charge,
        rtStart=pl.col("rt_start_s") / 60,
        rtApex=pl.col("rt_s") / 60,
        rtEnd=pl.col("rt_end_s") / 60,
        fwhm=pl.col("fwhm_s") / 60,
        nIsotopes="isotopes",
        nScans="scans",
        averagineCorr=pl.lit(None, pl.Float64),
        mass="mass",
        massCalib="mass",
        # `fwhm_s` is defined as the width that makes this the height.
        intensityApex=pl.col("intensity") / (_AREA_PER_HEIGHT_AND_WIDTH * pl.col("fwhm_s")),
        intensitySum="intensity",
        FAIMS=pl.Series([voltages[one] for one in signals["channel"]], dtype=pl.Float64),
        im=0,
    )
    ours = ["feature", "ion", "q_value", "channel", "peptide", *MARKS]
    ours += PAIR_MARKS if experiment.pairs is not None else ()
    write_table(table.hstack(signals.select(ours)), path, decimals=dict.fromkeys(_PRECISE, 6))


def _highest_isotope(masses: pl.Series) -> pl.Series:
    """How far above the monoisotopic peak an averagine's highest one lies, in Da."""
    whole, row = np.unique(masses.to_numpy().round(), return_inverse=True)
    highest = averagine_patterns(whole, _ISOTOPES_TO_COMPARE).argmax(axis=1)
    return pl.Series(isotope_offsets(_ISOTOPES_TO_COMPARE)[highest[row]])
