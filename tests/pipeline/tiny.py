"""Tiny inputs, and comparing result folders."""

import numpy as np
from drawn_runs import PEPTIDES, Ion, draw_run

from isotrace.formats.results import listed_files, read_manifest
from isotrace.formats.spectra.ascii import write_ascii_spectrum
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import simulate_maldi

RUNS = ("a1", "a2", "b1", "b2")
SPOTS = range(20, 26)


def ions():
    return [
        Ion(peptide, charge, 25.0 + 11 * k, 1e7 * (k + charge))
        for k, peptide in enumerate(PEPTIDES)
        for charge in (1, 2, 3)
    ]


def write_run(path, seed):
    rng = np.random.default_rng(seed)
    own = [ion._replace(area=ion.area * rng.uniform(0.8, 1.2)) for ion in ions()]
    del own[seed % len(own)]  # Transfer then has to look in the spectra.
    write_mzml(draw_run(own, noise=0.05, ppm=1, seed=seed), path)
    return path


def write_ids(path, runs, every=1):
    rows = [f"{run}\t{i.peptide}\t{i.charge}\t{i.rt_s}\n" for run in runs for i in ions()[::every]]
    path.write_text("run\tpeptide\tcharge\trt_s\n" + "".join(rows))
    return path


def write_design(path, conditions):
    rows = "".join(f"{run}\t{condition}\n" for run, condition in conditions.items())
    path.write_text("run\tcondition\n" + rows)
    return path


def write_samples(folder):
    simulation = MaldiSimulation(
        replicates=2,
        primaries=1,
        peptides_per_primary=60,
        points=12_000,
        min_mz=1000,
        max_mz=1400,
        resolution=8000,
        failure_spot=None,
    )
    for name, sample in zip(("s1", "s2"), simulate_maldi(simulation).samples, strict=True):
        (folder / name).mkdir(parents=True)
        for number, spot in enumerate(SPOTS, 1):
            write_ascii_spectrum(*sample.spectrum(spot), folder / name / f"spot_{number}.txt")
    return [folder / "s1", folder / "s2"]


def tables_in(folder):
    """The bytes of every table. The report and the manifest name the inputs' places."""
    names = [name for name in listed_files(read_manifest(folder)) if not name.endswith(".html")]
    assert "matrix.tsv" in names
    return {name: (folder / name).read_bytes() for name in names}


TWO = "run a1.mzML a2.mzML --workers 1"
FULL = "run a1.mzML a2.mzML b1.mzML b2.mzML --design design.tsv --ids ids.tsv --workers 1"
SAMPLES = "run s1 s2 --workers 1"
