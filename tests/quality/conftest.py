import polars as pl
import pytest

from isotrace import LcmsSimulation, simulate_lcms
from isotrace.core.settings import Settings
from isotrace.detect.lcms.prepared import prepare_run
from isotrace.pipeline.mass_reference import load_reference


@pytest.fixture(scope="session")
def reference():
    return load_reference(None, Settings())


@pytest.fixture(scope="session")
def experiment():
    return simulate_lcms(
        LcmsSimulation(seed=5, conditions=("a",), replicates=1, peptides=600, gradient_s=300)
    )


@pytest.fixture(scope="session")
def ready(experiment):
    return prepare_run(experiment.runs[0], Settings().detect, 1)


@pytest.fixture(scope="session")
def true_features(experiment):
    """What a faultless tool would report."""
    return experiment.truth.filter("detectable").select(
        "run",
        "peptide",
        pl.col("mz") * (1 + 1e-6 * pl.col("mass_error_ppm")),
        "charge",
        "rt_s",
        "rt_start_s",
        "rt_end_s",
        "intensity",
    )
