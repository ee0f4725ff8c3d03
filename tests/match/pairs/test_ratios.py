"""From pairs and named cells to the table of ratios."""

import numpy as np
import polars as pl
import pytest

from isotrace.chemistry.labels import parse_label
from isotrace.chemistry.proforma import proforma_mass
from isotrace.core.errors import InputError
from isotrace.core.tables.ions import MATRIX_LEADING, QUANTITIES
from isotrace.core.tables.pairs import LONE, PAIRS, for_channels
from isotrace.match.pairs import naming, ratios
from isotrace.match.pairs import naming as sequences

LIGHT, HEAVY = "VTAAPQSVC[ICAT-C]ALR", "VTAAPQSVC[ICAT-C:13C(9)]ALR"
MZ = {name: proforma_mass(name) / 2 + 1.007276 for name in (LIGHT, HEAVY)}
RUNS = ["b", "^a.*$"]
PLACE = {"charge": 2, "rt_s": 60.0, "rt_start_s": 50.0, "rt_end_s": 70.0, "channel": "positive"}


def pair(run="b", ratio=2.0, light=1, heavy=2, **more):
    return (
        PLACE
        | {
            "run": run,
            "pair": light or heavy,
            "mz_light": MZ[LIGHT],
            "mz_heavy": MZ[HEAVY],
            "labels": 1,
            "mass_shift": 9.03019,
            "ratio": ratio,
            "intensity_light": 100.0,
            "intensity_heavy": ratio and 100.0 * ratio,
            "feature_light": light,
            "feature_heavy": heavy,
        }
        | more
    )


def cell(feature, peptide=None, run="b", **more):
    source = "identified" if peptide else "unidentified"
    own = {"run": run, "ion": feature, "feature": feature, "peptide": peptide, "source": source}
    return PLACE | own | {"mz": MZ.get(peptide, 500.0), "intensity": 100.0} | more


def tabulate(pairs, cells, label="icat", lone=None, runs=RUNS):
    label, quantities = parse_label(label), pl.DataFrame(cells, schema=QUANTITIES)
    ions = quantities.unique("ion", maintain_order=True)
    matrix = ions.with_columns(
        protein=pl.when(pl.col("peptide").is_not_null()).then(pl.lit("A2MG;P2"))
    )
    pairs = pl.DataFrame(pairs, schema=for_channels(PAIRS, label.channels))
    return ratios.tabulate_ratios(
        pairs, quantities, matrix.select(MATRIX_LEADING.names()), label, runs, lone
    )


def test_either_member_names_the_pair():
    moved = {"source": "transferred", "transfer_q": 0.004}
    cells = [cell(1, LIGHT), cell(2), cell(1, run=RUNS[1]), cell(2, HEAVY, RUNS[1], **moved)]
    found = tabulate([pair(), pair(RUNS[1], 0.5)], cells)
    assert found.ratios.columns == ["id", "peptide", "protein", "charge", "mz", "rt_s", *RUNS]
    assert found.ratios.rows() == [
        (1, "VTAAPQSVCALR", "A2MG;P2", 2, MZ[LIGHT], 60, pytest.approx(2), pytest.approx(0.5))
    ]
    assert found.pair_ratios.select("source", "transfer_q", "ion_light", "ion_heavy").rows() == [
        ("identified", None, 1, 2),
        ("transferred", 0.004, 1, 2),
    ]
    assert found.no_ratio.is_empty()


def test_an_extracted_cell_names_an_extracted_member():
    found = tabulate([pair(heavy=None)], [cell(1), cell(None, HEAVY, ion=7)])
    assert found.pair_ratios.select("peptide", "ion_heavy").row(0) == ("VTAAPQSVCALR", 7)


def test_charges_combine_by_their_weights():
    weak = pair(ratio=4.0, light=3, heavy=4, charge=3, intensity_light=10.0, intensity_heavy=40.0)
    found = tabulate([pair(ratio=1.0), weak], [cell(1, LIGHT), cell(3, LIGHT, charge=3)])
    assert found.ratios.select("charge", "b").row(0) == (None, pytest.approx(4 ** (8 / 58)))


def test_a_bound_is_never_in_the_table_of_ratios():
    found = tabulate([pair(ratio=None, heavy=None, ratio_below=0.1)], [cell(1, LIGHT)])
    assert found.ratios["b"].to_list() == [None]
    assert found.pair_ratios["ratio_below"].to_list() == [0.1]
    assert found.no_ratio["reason"].to_list() == [ratios.ONLY_BOUND]


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ([cell(1, HEAVY)], naming.MISFIT),
        ([cell(1, "C[ICAT-C]AC[ICAT-C]K")], naming.MISFIT),
        ([cell(1, "VTAAPQSVALR")], sequences.NO_SITE),
        ([cell(1, LIGHT), cell(2, "TVAAPQSVC[ICAT-C:13C(9)]ALR")], naming.CONFLICT),
        ([cell(1, HEAVY), cell(2, HEAVY, source="transferred", rt_s=99.0)], naming.MISFIT),
    ],
)
def test_a_peptide_that_does_not_fit_names_no_pair(cells, reason):
    found = tabulate([pair()], cells)
    assert found.ratios.select("peptide", "b").rows() == [(None, pytest.approx(2))]
    assert set(found.no_ratio["reason"]) == {reason}
    assert bool(found.warnings) == (reason != naming.CONFLICT)


def test_an_identification_outweighs_a_transfer():
    other = cell(2, "TVAAPQSVC[ICAT-C:13C(9)]ALR", source="transferred")
    assert tabulate([pair()], [cell(1, LIGHT), other]).ratios["peptide"].to_list() == [
        "VTAAPQSVCALR"
    ]


def test_nameless_pairs_are_linked_through_an_ion_in_the_same_channel():
    pairs = [pair(), pair(RUNS[1], 3.0, None, 2), pair(RUNS[1], 5.0, 8, 9, mz_light=900.0)]
    cells = [
        cell(1),
        cell(2),
        cell(2, run=RUNS[1]),
        cell(8, run=RUNS[1]),
        cell(9, run=RUNS[1], ion=1),
    ]
    table = tabulate(pairs, cells).ratios
    assert table.to_numpy()[:, -2:].astype(float) == pytest.approx(
        np.array([[2, 3], [np.nan, 5]]), nan_ok=True
    )


@pytest.mark.parametrize(
    ("heavy", "expected"),
    [
        ({}, [3.0]),
        ({"rt_s": 90.0, "rt_start_s": 80.0, "rt_end_s": 99.0}, []),
        ({"mz": MZ[HEAVY] + 0.5}, []),
    ],
)
def test_two_named_features_give_a_ratio_if_they_elute_together(heavy, expected):
    found = tabulate([], [cell(1, LIGHT), cell(2, HEAVY, intensity=300.0, **heavy)])
    assert found.ratios["b"].to_list() == pytest.approx(expected)
    assert found.pair_ratios.select("basis", "q_value").rows() == [("names", None)] * len(expected)
    assert set(found.no_ratio["reason"]) == (set() if expected else {ratios.NO_PARTNER})


@pytest.mark.parametrize(("peptide", "bounds"), [(LIGHT, (0.125, None)), (HEAVY, (None, 4.0))])
def test_a_named_lone_feature_gets_a_bound(peptide, bounds):
    limits = [np.inf, 0.125, 0.25, np.inf, *[0.5] * 4]
    lone = pl.DataFrame([{"run": "b", "feature": 1, "limits": limits}], schema=LONE)
    found = tabulate([], [cell(1, peptide)], lone=lone)
    assert found.pair_ratios.select("ratio", "ratio_below", "ratio_above").row(0) == (None, *bounds)
    assert found.pair_ratios["mz_heavy"].item() == pytest.approx(MZ[HEAVY])


def test_three_channels_give_two_tables():
    medium = {
        "feature_medium": 3,
        "ratio_medium": 0.5,
        "intensity_medium": 50.0,
        "mz_medium": 500.0,
    }
    found = tabulate([pair(mass_shift=8.0142, **medium)], [cell(3, "ADEK[Label:2H(4)]")], "silac3")
    assert found.ratios.select("peptide", "b").row(0) == ("ADEK", pytest.approx(2))
    assert found.ratios_medium.select("peptide", "b").row(0) == ("ADEK", pytest.approx(0.5))


def test_nothing_gives_empty_tables():
    found = tabulate([], [])
    assert found.ratios.shape == (0, 8)
    assert found.warnings == ()


def test_a_run_may_not_be_named_like_a_column():
    with pytest.raises(InputError, match="Rename"):
        tabulate([], [], runs=["id"])
