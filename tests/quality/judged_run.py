"""The simulated run in which features are judged."""

import polars as pl

from isotrace import LcmsSimulation

SIMULATION = LcmsSimulation(seed=5, conditions=("a",), replicates=1, peptides=600, gradient_s=300)


def faultless_features(experiment):
    """What a faultless tool would report."""
    mz = pl.col("mz") * (1 + 1e-6 * pl.col("mass_error_ppm"))
    return experiment.truth.filter("detectable").select(
        "run", "peptide", mz, "charge", "rt_s", "rt_start_s", "rt_end_s", "intensity"
    )
