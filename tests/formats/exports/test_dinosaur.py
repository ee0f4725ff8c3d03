"""Dinosaur's table of features."""

import csv

import numpy as np
import pytest

FILE_B = "b, Ü & _1_"


def rows_of(path, delimiter):
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle, delimiter=delimiter))


def test_dinosaur(out):
    first, _, lone = rows_of(out / "a1.features.tsv", "\t")
    assert [float(first[name]) for name in ("rtStart", "rtApex", "rtEnd", "fwhm")] == [
        1.9,
        2,
        2.2,
        0.1,
    ]
    assert float(first["massCalib"]) == pytest.approx(566.207647, abs=2e-6)
    times = np.linspace(-60, 60, 2001)
    peak = float(first["intensityApex"]) * 0.5 ** ((times / 3) ** 2)
    assert np.trapezoid(peak, times) == pytest.approx(float(first["intensitySum"]), rel=1e-5)
    assert float(lone["mass"]) == pytest.approx(2703.392197, abs=2e-6)
    assert float(lone["mostAbundantMz"]) == pytest.approx(900.4578, abs=1e-3)
    assert (lone["FAIMS"], lone["charge"]) == ("-45.0", "3")
    extracted = rows_of(out / f"{FILE_B}.features.tsv", "\t")[-1]
    assert (extracted["source"], extracted["extracted"]) == ("transferred", "true")


def test_dinosaur_has_the_columns_of_dinosaur(out, shared_data):
    theirs = rows_of(shared_data / "formats/other/dinosaur_mini-sample.features.tsv", "\t")[0]
    assert list(rows_of(out / "a1.features.tsv", "\t")[0])[: len(theirs)] == list(theirs)
