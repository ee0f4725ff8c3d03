"""Labels, and what a sequence says about its label."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from isotrace.chemistry.labels import LABELS, parse_label
from isotrace.chemistry.modifications import modification_mass
from isotrace.core.errors import InputError
from isotrace.core.settings import PairSettings
from isotrace.match.pairs.model import list_offsets
from isotrace.match.pairs.naming import MIXED, NO_SITE, label_states
from isotrace.simulate.lcms.sample import forms_of


@pytest.mark.parametrize(
    ("text", "differences", "deuterium"),
    [
        ("ICAT", [9.03019], (0, 0)),
        ("icat_d8", [8.05021], (0, 8)),
        ("silac", [8.01420], (0, 0)),
        ("SILAC K6R6", [6.02013], (0, 0)),
        ("silac3", [4.02511, 8.01420], (0, 4, 0)),
        ("dimethyl", [4.02511], (0, 4)),
        ("dimethyl-4/8", [4.01926], (0, 2)),
        ("dimethyl3", [4.02511, 8.04437], (0, 4, 6)),
        (" +6,03705 Da", [6.03705], (0, 0)),
        ("4.025/8.044@K", [4.025, 8.044], (0, 0, 0)),
    ],
)
def test_one_label_shifts_the_mass(text, differences, deuterium):
    shift = parse_label(text).shifts(1)[0]
    assert shift.masses == pytest.approx([0, *differences], abs=1e-5)
    assert shift.deuterium == deuterium


def test_every_tag_weighs_what_unimod_says():
    tags = {tag for label in LABELS.values() for site in label.sites for tag in site.tags}
    for tag in filter(lambda tag: tag.name, tags):
        assert tag.mass == pytest.approx(modification_mass(tag.name), abs=2e-5)
    assert LABELS["icat"].sites[0].tags[0].mass == pytest.approx(227.12699, abs=1e-5)


def test_lysines_and_arginines_combine():
    shifts = [shift.masses[1] for shift in parse_label("silac").shifts(2)]
    assert shifts == pytest.approx([8.0142, 10.0083, 16.0284, 18.0225, 20.0165], abs=1e-4)
    assert len(parse_label("silac-k6r6").shifts(2)) == 2


@pytest.mark.parametrize("text", ["", "tmt", "-8", "nan", "1e9", "6@1"])
def test_an_unknown_label_lists_the_names(text):
    with pytest.raises(InputError, match=r"icat-d8.*dimethyl-0-4-8"):
        parse_label(text)


@pytest.mark.parametrize("text", ["0", "1.003", "8/4", "4/4.5", "9030"])
def test_impossible_differences_are_refused(text):
    with pytest.raises(InputError, match="at least"):
        parse_label(text)


def test_a_number_in_the_settings_is_a_label():
    assert PairSettings(label=6.02).label == "6.02"


@pytest.mark.parametrize("name", LABELS)
def test_no_decoy_lies_on_a_true_offset(name):
    offsets = list_offsets(LABELS[name], 4, 8)
    light = offsets.role == 0
    true, decoys = (
        offsets.masses[light & rows, 1:].ravel()
        for rows in (offsets.search == 0, offsets.search > 0)
    )
    assert abs(true[:, None] - decoys).min() > 0.02


@pytest.mark.parametrize(
    ("label", "peptide", "bare", "role", "labels", "shift"),
    [
        ("icat", "AC[ICAT-C:13C(9)]DC[+236.1572]K", "ACDCK", 1, 2, 18.060),
        ("icat", "AC[ICAT-C]DC[Carbamidomethyl]K", "ACDC[Carbamidomethyl]K", 0, 1, 9.030),
        ("9.03", "AC[ICAT-C:13C(9)]DK", "ACDK", 1, 1, 9.030),
        ("silac", "AK[Acetyl]DR", "AK[Acetyl]DR", 0, 2, 18.022),
        ("silac", "AK[Acetyl][Label:13C(6)15N(2)]DR[+10.0083]", "AK[Acetyl]DR", 1, 2, 18.022),
        ("silac", "AK[+50.0248]DR[+10.0083]", "AK[Acetyl]DR", 1, 2, 18.022),
        ("silac", "AK[Label:13C(6)15N(2)+GG]DE", "AK[GG]DE", 1, 1, 8.014),
        ("silac", "AK[Dimethyl]DE", "AK[Dimethyl]DE", 0, 1, 8.014),
        ("silac3", "ADER[Label:13C(6)]", "ADER", 1, 1, 10.008),
        ("dimethyl", "[Dimethyl]-AK[Acetyl]DK[Dimethyl]", "AK[Acetyl]DK", 0, 2, 8.050),
        ("dimethyl", "[Acetyl]-ADK[Dimethyl:2H(4)]", "[Acetyl]-ADK", 1, 1, 4.025),
        ("dimethyl", "K[Dimethyl][Dimethyl]ADR", "KADR", 0, 2, 8.050),
        ("dimethyl", "[Dimethyl]-ADR[Dimethyl]", "ADR[Dimethyl]", 0, 1, 4.025),
        ("6.02@K", "AKDK", "AKDK", 0, 2, 12.04),
        ("6.02", "AK[+6.0201]DE", "AKDE", 1, 1, 6.02),
        ("6.02", "AKDE", "AKDE", 0, None, None),
    ],
)
def test_a_sequence_gives_channel_and_count(label, peptide, bare, role, labels, shift):
    state = label_states([peptide], parse_label(label)).row(0, named=True)
    assert (state["bare"], state["role"], state["labels"]) == (bare, role, labels)
    assert state["mass_shift"] == pytest.approx(shift, abs=1e-3)


@pytest.mark.parametrize(
    ("label", "peptide", "problem"),
    [
        ("icat", "AC[Carbamidomethyl]DK", NO_SITE),
        ("silac", "ADEF", NO_SITE),
        ("silac", "AKDR[Label:13C(6)15N(4)]", MIXED),
        ("dimethyl", "[Dimethyl]-ADK[Dimethyl:2H(4)]", MIXED),
    ],
)
def test_a_sequence_that_cannot_pair_says_why(label, peptide, problem):
    assert label_states([peptide], parse_label(label))["problem"].item() == problem


@given(st.text("ACDKRMP", min_size=1, max_size=12), st.sampled_from(list(LABELS.values())))
def test_simulated_forms_read_back(body, label):
    sequence = f"G{body}CKR"
    forms = forms_of([sequence], label)
    states = label_states(forms.names, label)
    assert states["role"].to_list() == list(range(len(label.channels)))
    assert states["bare"].n_unique() == 1
    assert states["mass"].to_numpy() == pytest.approx(forms.mass, abs=1e-3)
    assert states["mass_shift"][0] == pytest.approx(forms.mass[-1] - forms.mass[0], abs=1e-6)
    if label.name == "icat":
        expected = mass.fast_mass(sequence) + 227.12699 * sequence.count("C")
        assert forms.mass[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("Lys8/Arg10", "silac-k8r10"),
        ("K6", "silac-k6"),
        ("Dimethyl0/6", "dimethyl-0-6"),
        ("3", "3"),
    ],
)
def test_labels_are_known_as_people_write_them(typed, name):
    assert parse_label(typed).name == name
