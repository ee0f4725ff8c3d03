"""Public files, against their known values and pyOpenMS."""

import csv

import numpy as np
import pyopenms
import pytest

from isotrace.core.errors import InputError
from isotrace.core.run import Run
from isotrace.formats.spectra.runs import describe_spectra, read_run


def load(path):
    experiment = pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(str(path), experiment)
    return experiment


def test_public_files_give_their_known_values(shared_data):
    folder = shared_data / "formats" / "spectra"
    with (folder / "expected.tsv").open(encoding="utf-8") as file:
        _, *rows = csv.reader(file, delimiter="\t")
    assert rows
    for name, *expected in rows:
        if expected[0] == "NA":
            with pytest.raises(InputError):
                describe_spectra(folder / name)
            continue
        info = describe_spectra(folder / name)
        assert [info.ms1_scans, info.ms1_points] == [int(text) for text in expected[:2]], name
        values = [float(text.replace("NA", "nan")) for text in expected[2:5]]
        found = np.array([info.ms1_intensity, info.first_rt_s, info.last_rt_s], float)
        assert found == pytest.approx(values, rel=1e-6, nan_ok=True), name


def test_public_runs_match_pyopenms(shared_data):
    paths = sorted(shared_data.glob("lcms/*/*.mzML.gz"))
    assert paths
    for path in paths:
        ms1 = [item for item in load(path) if item.getMSLevel() == 1]
        theirs = Run.from_scans(
            "", [item.getRT() for item in ms1], [item.get_peaks() for item in ms1]
        )
        ours = read_run(path)
        for column in ("offsets", "mz", "intensity"):
            assert np.array_equal(getattr(ours, column), getattr(theirs, column)), path.name
        assert ours.rt_s == pytest.approx(theirs.rt_s, rel=1e-12), path.name
