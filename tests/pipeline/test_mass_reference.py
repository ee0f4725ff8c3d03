import numpy as np
import pytest
from pyteomics import mass

from isotrace.chemistry.digestion import digest_masses
from isotrace.core.errors import InputError
from isotrace.core.settings import PairSettings, QualitySettings, Settings
from isotrace.formats.features.claims import read_feature_table
from isotrace.pipeline import mass_reference
from isotrace.pipeline.mass_reference import digestion_protocol, load_reference
from isotrace.quality.mass import mass_deviance


def distinct(masses):
    masses = np.sort(masses)
    return masses[np.diff(masses, prepend=0) > 1e-5]


def added_by(sequence, label="", **quality):
    settings = Settings(quality=QualitySettings(**quality), pairs=PairSettings(label=label))
    parsed = mass_reference.labels.parse_label(label) if label else None
    masses = digest_masses([sequence], digestion_protocol(settings, parsed))
    return distinct(masses) - mass.fast_mass(sequence)


def test_modifications_and_labels_add_their_masses():
    assert added_by("ACMK") == pytest.approx([57.0215], abs=1e-3)
    variable = {"variable_modifications": ("Oxidation (M)", "Phospho@STY")}
    assert added_by("MMMSK", **variable) == pytest.approx(
        [0, 15.9949, 31.9898, 79.9663, 95.9612], abs=1e-3
    )
    assert added_by("ACK", "silac") == pytest.approx([57.0215, 65.0357], abs=1e-3)
    assert added_by("ACK", "icat") == pytest.approx([227.127, 236.157], abs=1e-3)
    assert added_by("AGK", "dimethyl") == pytest.approx([56.0626, 64.1128], abs=1e-3)
    with pytest.raises(InputError, match=r"variable_modifications.*which residue"):
        added_by("AK", variable_modifications=("Oxidation",))


def test_the_cache_follows_content_and_settings(tmp_path, monkeypatch):
    monkeypatch.setenv("ISOTRACE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(mass_reference, "FEWEST_PEPTIDES", 0)
    (path := tmp_path / "a.fasta").write_text(">a\nMEWKLLFR\n")
    first = load_reference(path, Settings()).masses
    with monkeypatch.context() as patch:
        patch.setattr(mass_reference, "digest_masses", None)
        assert (load_reference(path, Settings()).masses == first).all()
    (stored,) = (tmp_path / "cache" / "digests").iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert (load_reference(path, Settings()).masses == first).all()
    strict = Settings(quality=QualitySettings(missed_cleavages=0))
    assert (len(first), len(load_reference(path, strict).masses)) == (3, 2)
    path.write_text(">a\nMEWLLFR\n")
    assert len(load_reference(path, Settings()).masses) == 1


def test_the_built_in_proteome_gives_the_verdicts_of_yeast(shared_data):
    yeast = load_reference(shared_data / "fasta" / "yeast_UPS.fasta.gz", Settings())
    claims = read_feature_table(shared_data / "tables/msinspect/ms1features_3.tsv.gz").claims
    masses = ((claims["mz"] - 1.00728) * claims["charge"]).drop_nulls().to_numpy()
    flags = [mass_deviance(masses, one) > 0.05 for one in (yeast, load_reference(None, Settings()))]
    assert flags[0].mean() > 0.05
    assert (flags[0] == flags[1]).mean() >= 0.98
