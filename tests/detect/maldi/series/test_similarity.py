import numpy as np
from detect.maldi.series.peak_lists import STANDARDS, crowd, standards_in

from isotrace.core.settings import SeriesSettings
from isotrace.detect.maldi.series.similarity import failed_spots


def failed(rows, lost=(), **settings):
    kept = [(f, mz) for f, mz, _ in rows if f not in lost]
    spectra = [np.sort([mz for f, mz in kept if f == place]) for place in range(30)]
    return failed_spots(spectra, SeriesSettings(**settings))


def test_a_bare_spot_amid_eluting_peptides_has_failed():
    rows = crowd(30, 150)[1]
    assert failed(rows) == []
    assert failed(rows, [11]) == [11]


def test_a_spot_without_its_standards_or_anything_else_has_failed():
    lost = [0, *range(10, 18)]
    assert failed(standards_in(range(30)), lost, standards_mz=STANDARDS) == lost


def test_an_empty_stretch_of_the_gradient_has_not_failed():
    early = [(f + 2, mz, c) for f, mz, c in crowd(12, 100)[1]]
    late = [(f + 16, mz + 2, c) for f, mz, c in crowd(12, 100, seed=1)[1]]
    assert failed(early + late) == []
    spotted = standards_in(range(30), STANDARDS[:2])
    assert failed(early + late + spotted) == []
    assert failed(early + late + spotted, standards_mz=STANDARDS) == []
