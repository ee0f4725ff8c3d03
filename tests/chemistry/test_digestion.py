import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, parser

from isotrace.chemistry.digestion import Modification, Protocol, digest_masses
from isotrace.core.errors import InputError
from isotrace.core.settings import PairSettings, QualitySettings, Settings
from isotrace.formats.fasta import read_fasta
from isotrace.pipeline import mass_reference
from isotrace.pipeline.mass_reference import digestion_protocol, load_reference
from isotrace.quality.mass import MassReference, mass_deviance

RULES = {
    "trypsin": r"[KR](?!P)",
    "trypsin/p": r"[KR]",
    "asp-n": r"\w(?=D)",
    "chymotrypsin": r"[FWYL](?!P)",
}


def distinct(masses):
    masses = np.sort(masses)
    return masses[np.diff(masses, prepend=0) > 1e-5]


def added_by(sequence, label="", **quality):
    settings = Settings(quality=QualitySettings(**quality), pairs=PairSettings(label=label))
    parsed = mass_reference.labels.parse_label(label) if label else None
    masses = digest_masses([sequence], digestion_protocol(settings, parsed))
    return distinct(masses) - mass.fast_mass(sequence)


@given(
    st.lists(st.text("ACDEFGHIKLMNPQRSTVWYKRPX*", min_size=1, max_size=60), min_size=1, max_size=4),
    st.sampled_from(sorted(RULES)),
    st.integers(0, 3),
)
def test_the_digest_agrees_with_pyteomics(proteins, enzyme, missed):
    expected = [
        mass.fast_mass(peptide)
        for piece in "*".join(proteins).split("*")
        for peptide in parser.cleave(piece, RULES[enzyme], missed, regex=True)
        if peptide and "X" not in peptide
    ]
    found = digest_masses(proteins, Protocol(enzyme, missed))
    assert distinct(found) == pytest.approx(distinct(expected), abs=1e-4)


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


def test_a_modification_of_the_proteins_start_spares_other_peptides():
    protocol = Protocol(missed_cleavages=0, fixed=(Modification("^", 42.0),))
    expected = [mass.fast_mass("GR"), mass.fast_mass("AK") + 42]
    assert digest_masses(["AKGR"], protocol) == pytest.approx(expected, abs=1e-4)


@given(st.lists(st.floats(300, 310), min_size=1, max_size=20), st.floats(290, 320))
def test_mass_deviance_is_the_distance_to_the_nearest_peptide(known, observed):
    found = mass_deviance(np.array([observed]), MassReference(np.sort(known), np.ones((1, 1))))
    assert found[0] == min(abs(observed - one) for one in known)


def test_an_untidy_fasta_file_reads_as_the_tidy_one(tmp_path):
    text = (
        ";comment\r\n>sp|P1|A_YEAST Ålpha\r\n  1 mkwv tfbz\r\nllx*\r\n\r\n>DECOY_sp|P1|A\r\nXLL\r\n"
        ">rev_sp|P1|A\r\nLL\r\n>sp|P04618|REV_HV1H2\r\nMAGR*SGD\r\n>empty\r\n"
    )
    path = tmp_path / "a.fasta.gz"
    path.write_bytes(gzip.compress(text.encode("utf-16")))
    expected = (["sp|P1|A_YEAST", "sp|P04618|REV_HV1H2"], ["MKWVTFBZLLX", "MAGR*SGD"], 2)
    assert read_fasta(path) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (">gene\n" + "acgtnACGU" * 9, "nucleotide"),
        ("MKWVTF\n", "no line starts with >"),
        ("", "empty"),
        (">DECOY_a\nMK\n", "decoys"),
        (">a\nMKW>b\nMK\n", "sequence of a holds '>'"),
    ],
)
def test_an_unusable_fasta_file_is_explained(tmp_path, text, cause):
    (path := tmp_path / "a.fasta").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_fasta(path)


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


def test_the_built_in_proteome_gives_the_verdicts_of_yeast(shared_data, reference):
    from isotrace.formats.features.claims import read_feature_table

    yeast = load_reference(shared_data / "fasta" / "yeast_UPS.fasta.gz", Settings())
    claims = read_feature_table(shared_data / "tables/msinspect/ms1features_3.tsv.gz").claims
    masses = ((claims["mz"] - 1.00728) * claims["charge"]).drop_nulls().to_numpy()
    flags = [mass_deviance(masses, one) > 0.05 for one in (yeast, reference)]
    assert flags[0].mean() > 0.05
    assert (flags[0] == flags[1]).mean() >= 0.98
