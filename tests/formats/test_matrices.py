"""Matrices and designs as other programs, and isotrace itself, write them."""

import json

import numpy as np
import pytest

from isotrace.core.errors import InputError
from isotrace.formats.design import read_design
from isotrace.formats.matrices import read_matrix

RUNS = list("abcd")
VALUES = np.random.default_rng(0).lognormal(0, 0.5, (30, 4)).round(6)
DESIGN = "run,condition|a,x|b,x|c,y|d,y"


@pytest.fixture
def read(tmp_path):
    def read(leading, columns=RUNS, *, values=VALUES * 1e6, head=(), name="m.tsv", design=DESIGN):
        """`leading` maps each heading to the text of its cells, which may hold the row's number."""
        rows = [
            [*(text.format(row) for text in leading.values()), *map(str, cells)]
            for row, cells in enumerate(values)
        ]
        lines = map("\t".join, [[*leading, *columns], *head, *rows, []])
        (tmp_path / name).write_text("\n".join(lines), "utf-8")
        (tmp_path / "design.csv").write_text(design.replace("|", "\n"), "utf-8")
        return read_matrix(tmp_path / name, tmp_path / "design.csv")

    return read


@pytest.mark.parametrize("name", ["ratios.tsv", "ratios_medium.tsv", "renamed.tsv"])
def test_the_ratios_of_a_run_are_known_by_their_columns(read, name):
    leading = dict.fromkeys(("id", "peptide", "protein", "charge", "mz", "rt_s"), "{}")
    found = read(leading, values=VALUES, name=name)
    assert found.ratios and not found.warnings
    assert found.values == pytest.approx(VALUES)


@pytest.mark.parametrize("labelled", [False, True])
def test_proteins_are_ratios_in_a_labelled_run(read, tmp_path, labelled):
    files = ["proteins.tsv", *["pair_ratios.parquet"] * labelled]
    (tmp_path / "manifest.json").write_text(json.dumps({"files": dict.fromkeys(files)}))
    found = read({"protein": "P{}", "peptides": "2", "ions": "3"}, values=VALUES, name=files[0])
    assert (found.ratios, found.warnings) == (labelled, [])


@pytest.mark.parametrize(
    "head",
    [
        [["", *["(a.u.)"] * 4]],
        [["", *"----"]],
        [["Label", *"1122"]],
        [["#!{Type}T", *"EEEE"], ["#!{C:Group}", *"xxyy"]],
    ],
)
def test_rows_of_units_and_classes_are_no_quantities(read, head):
    found = read({"id": "p{}"}, head=head)
    assert found.values == pytest.approx(VALUES * 1e6)
    assert found.ids[0] == "p0" and "part of the header" in found.notes[0]


def test_empty_rows_stay_and_slips_keep_their_line(read):
    assert read({"id": "p{}"}, head=[["gone", *["NA"] * 4]]).ids[0] == "gone"
    with pytest.raises(InputError, match="on line 3, b 'x'"):
        read({"id": "p{}"}, head=[["", *["au"] * 4], ["slip", "1", "x", "3", "4"]])


@pytest.mark.parametrize(
    "forms",
    [
        ["Intensity_{}"],
        ["{} Intensity", "{} MaxLFQ Intensity"],
        ["Intensity.{}", "LFQ.intensity.{}"],
    ],
)
def test_runs_are_found_within_other_programs_headings(read, forms):
    columns = [form.format(run) for form in forms for run in RUNS]
    values = np.hstack([VALUES * 1e5, VALUES * 1e6][-len(forms) :])
    assert read({"Protein": "p{}"}, columns, values=values).values == pytest.approx(VALUES * 1e6)


@pytest.mark.parametrize("form", ["Intensity {}", "Intensity.{}"])
def test_maxquants_decoys_are_dropped_whichever_column_leads(read, form):
    columns = [form.format(run) for run in [*RUNS, "a___1"]]
    values = np.hstack([VALUES, VALUES[:, :1]]) * 1e6
    found = read(
        {"Proteins": "p{}", "Reverse": ""}, columns, values=values, head=[["REV", "+", *"99999"]]
    )
    assert (len(found.ids), found.warnings) == (len(VALUES), [])


def test_a_copied_column_is_pointed_out(read):
    (warning,) = read({"id": "p{}"}, values=VALUES[:, [0, 1, 2, 0]] * 1e6).warnings
    assert "'d' has the very values of 'a'" in warning


@pytest.mark.parametrize(
    "design",
    [
        "Raw.file,Condition,BioReplicate,Run|a,x,1,1|b,x,1,2|c,y,2,3|d,y,3,4",
        "FileName,Condition,Biorep,Fraction,Techrep|a,x,1,1,1|b,x,1,1,2|c,y,2,1,1|d,y,3,1,1",
        "Spectra_Filepath,MSstats_Condition,MSstats_BioReplicate|a.mzML,x,1|b,x,1|c,y,2|d,y,3",
    ],
)
def test_the_designs_of_other_programs(read, design):
    found = read({"id": "p{}"}, design=design).design
    assert found.select("run", "condition", "replicate").rows() == [
        *zip(RUNS, "xxyy", "1123", strict=True)
    ]


def test_fractions_as_spreadsheets_write_them(tmp_path):
    path, texts = tmp_path / "design.tsv", ["1E+00", "2.0", "F03", "1,2E+01", "E5"]
    path.write_text("run\tsample\tfraction\n" + "".join(f"r{t}\ts\t{t}\n" for t in texts))
    assert read_design(path)["fraction"].to_list() == [1, 2, 3, 12, 5]
    path.write_text("run\tfraction\na\t1.5\n")
    with pytest.raises(InputError, match="not a whole number"):
        read_design(path)


@pytest.mark.parametrize("form", ["{}", "Intensity {}"])
def test_a_slash_in_a_column_is_no_folder(read, form):
    names = ["WT/1", "WT/2", "KO/1", "KO/2"]
    design = "run,condition|" + "|".join(f"{name},{name[:2]}" for name in names[::-1])
    found = read({"id": "p{}"}, [form.format(name) for name in names], design=design)
    assert found.values == pytest.approx(VALUES[:, ::-1] * 1e6) and not found.warnings


def test_comments_that_look_like_rows_are_counted(read):
    head = [["# 1", *"1234"], ["# made in 2024"], ["# 2", "NA", "NA", "NA", "4e6"]]
    (warning,) = read({"id": "p{}"}, head=head).warnings
    assert "2 (line 2, 4)" in warning


def test_unused_columns_of_the_design_are_named(read):
    (warning,) = read({"id": "p{}"}, design="run,condition,sex|a,x,f|b,x,m|c,y,f|d,y,m").warnings
    assert "'sex' is not used" in warning
