import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from isotrace.chemistry.masses import PROTON
from isotrace.chemistry.proforma import proforma_mass

ICAT_SHIFT = 9.03019
MAPPING = ["run=Sample Set", "mass=Obs MW", "rt_start=From", "rt_end=To", "label_state=Form"]
EXPORT = [*(word for text in MAPPING for word in ("--column", text)), "--time-unit", "min"]


@pytest.fixture
def transfer(command):
    def transfer(*arguments, status=0):
        outcome = command("transfer", *arguments)
        assert outcome.status == status, outcome.err
        return outcome.err

    return transfer


def experiment(size=250, runs=("s1", "s2", "s3"), seed=0):
    """One row for each pair and run. `known` says whether MS2 identified it there."""
    rng = np.random.default_rng(seed)
    sequences = ["".join(rng.choice(list("ADEFGHLNPQSTVY"), 9)) + "CK" for _ in range(size)]
    mass = np.array([proforma_mass(text.replace("C", "C[ICAT-C]")) for text in sequences])
    rt_s, level = rng.uniform(600, 4000, size), rng.lognormal(12, 1, size)
    return pl.concat(
        pl.DataFrame(
            {
                "run": run,
                "sequence": sequences,
                "mass": mass * (1 + rng.normal(0, 3e-6, size)),
                "rt_s": (1 + 0.03 * place) * rt_s + rng.normal(0, 4, size),
                "ratio": rng.lognormal(0, 0.7, size).round(3),
                "intensity": (level * rng.lognormal(0, 0.2, size)).round(),
                "known": rng.random(size) < 0.6,
            }
        )
        for place, run in enumerate(runs)
    )


def export(truth):
    """As ProICAT lists it: a light and a heavy measure for each pair, with times in minutes."""
    return pl.concat(
        truth.select(
            pl.col("run").alias("Sample Set"),
            pl.when("known").then("sequence").otherwise(pl.lit("-")).alias("Sequence"),
            pl.when("known").then(pl.col("sequence").str.head(2)).alias("Accession"),
            (pl.col("mass") + shift).round(5).alias("Obs MW"),
            pl.col("ratio").alias("H:L"),
            Form=pl.lit(form),
            From=((pl.col("rt_s") - 15) / 60).round(3),
            To=((pl.col("rt_s") + 15) / 60).round(3),
        )
        for form, shift in (("L", 0), ("H", ICAT_SHIFT))
    )


def read(path):
    return pl.read_csv(path, separator="\t", infer_schema_length=None)


def compared(ratios, truth):
    long = ratios.unpivot(truth["run"].unique().to_list(), index=["peptide", "transferred_in"])
    long = long.drop_nulls("value").rename({"variable": "run", "peptide": "sequence"})
    return long.join(truth, on=["run", "sequence"], how="left")


@pytest.mark.parametrize("method", ["default", "published"])
def test_an_export_gives_the_table_of_ratios(transfer, method):
    truth = experiment()
    export(truth).write_csv("export.csv")
    said = transfer("export.csv", "-o", "out", "--method", method, *EXPORT)
    assert "'H:L' as ratio" in said
    cells = compared(read("out/ratios.tsv"), truth)
    assert cells["value"].to_list() == pytest.approx(cells["ratio"].to_list(), rel=1e-6)
    reachable = truth.filter(pl.col("known").any().over("sequence"))
    assert 0.95 * len(reachable) < len(cells) <= len(reachable)
    marked = cells["transferred_in"].fill_null("").str.contains(cells["run"], literal=True)
    assert marked.to_list() == (~cells["known"]).to_list()
    quantities = read("out/quantities.tsv")
    assert len(quantities) == 2 * len(truth)
    assert set(quantities.select("channel", "label_state", "intensity").rows()) == {
        ("positive", "light", None),
        ("positive", "heavy", None),
    }
    assert quantities["rt_s"].max() == pytest.approx(truth["rt_s"].max(), abs=0.1)
    named = quantities.drop_nulls("peptide").group_by("ion")
    assert named.agg(pl.std("aligned_rt_s"))["aligned_rt_s"].median() < 5
    assert not Path("out/matrix.tsv").exists()
    assert Path("out/landmarks.tsv").exists() == (method == "published")


def test_files_in_any_order_and_a_mapping_file_give_the_same_bytes(transfer):
    rows = export(experiment(80))
    for (run,), own in rows.partition_by("Sample Set", as_dict=True).items():
        own.drop("Sample Set").write_csv(f"{run}.csv")
    lines = [text.replace("=", "_min = ") if "rt_" in text else text for text in MAPPING[1:]]
    Path("columns.txt").write_text("# ProICAT\n" + "\n".join(lines), encoding="utf-16")
    transfer("s3.csv", "s1.csv", "s2.csv", "-o", "one", "--columns", "columns.txt", "--workers", 1)
    transfer("s?.csv", "-o", "two", *EXPORT[2:], "--config", "one/settings.toml")
    for name in ("quantities.tsv", "ratios.tsv", "transfers.tsv"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()
    assert read("one/ratios.tsv").columns[-3:] == ["s1", "s2", "s3"]


def test_foreign_runs_give_the_grid_and_receive_nothing(transfer):
    own, foreign = experiment(), experiment(runs=["cells"], seed=1)
    export(pl.concat([own, foreign])).write_csv("export.csv")
    arguments = "export.csv", "-o", "out", *EXPORT, "--foreign", "cells"
    assert "Add --method published" in transfer(*arguments, status=2)
    said = transfer(*arguments, "--method", "published")
    assert "Warning" not in said
    grid = read("out/tolerance_grid.tsv")
    assert grid["false_positives"][0] > grid["false_positives"][-1]
    assert read("out/quantities.tsv").filter(run="cells", source="transferred").is_empty()


def test_own_pairs_take_identifications_of_either_form(transfer):
    truth = experiment().with_row_index()
    light = pl.col("mass") / 2 + PROTON
    truth.select(
        "run", "rt_s", "ratio",
        mz_light=light, mz_heavy=light + ICAT_SHIFT / 2 * (1 + (pl.col("index") == 0)), charge=2,
        rt_start_s=pl.col("rt_s") - 15, rt_end_s=pl.col("rt_s") + 15,
        intensity_light="intensity", intensity_heavy=pl.col("intensity") * pl.col("ratio"),
    ).write_csv("pairs.tsv", separator="\t")  # fmt: skip
    tag = pl.when(pl.col("index") % 3 == 1).then(pl.lit("C[ICAT-C:13C(9)]"))
    peptide = pl.col("sequence").str.replace("C", tag.otherwise(pl.lit("C[ICAT-C]")))
    found = truth.filter(pl.col("known") | (pl.col("index") == 0))
    found = found.select("run", "rt_s", peptide=peptide, charge=2)
    for (run,), own in found.partition_by("run", as_dict=True).items():
        own.write_csv(f"{run}.csv")
    assert "no identifications to share" in transfer("pairs.tsv", "-o", "out", status=2)
    said = transfer(
        "pairs.tsv", "-o", "out", "--label", "icat", "--ids", "s1.csv", "s2.csv", "s3.csv"
    )
    assert "Warning: 1 of" in said
    cells = compared(read("out/ratios.tsv"), truth)
    assert np.isclose(cells["value"], cells["ratio"]).mean() > 0.99  # A few are isomers.
    assert len(cells) > 0.85 * len(truth)
    assert 0 not in cells["index"]


def evidence(truth):
    """Labelled, in two fractions of one experiment. What MS2 missed, MaxQuant has matched."""
    bare = np.array(
        [proforma_mass(t.replace("C", "C[Carbamidomethyl]")) for t in truth["sequence"]]
    )
    minutes = pl.col("rt_s") / 60
    columns = {
        "Modified sequence": pl.format("_{}_", "sequence"),
        "Proteins": pl.col("sequence").str.head(2),
        "Type": pl.when("known").then(pl.lit("MULTI-MSMS")).otherwise(pl.lit("MULTI-MATCH")),
        "Raw file": pl.col("run"),
        "Experiment": pl.col("run").replace({"s1": "A", "s2": "A", "s3": "B"}),
        "Fraction": pl.col("run").replace({"s1": "1", "s2": "2", "s3": "1"}),
        "Charge": pl.lit(2),
        "m/z": bare / 2 + PROTON,
        "Mass": bare,
        "Mass error [ppm]": np.random.default_rng(0).normal(0, 1, len(truth)),
        "Retention time": minutes,
        "Retention length": pl.lit(0.5),
        "Calibrated retention time": minutes + 3,
        "Calibrated retention time start": minutes + 2.9,
        "Calibrated retention time finish": minutes + 3.4,
        "Ratio H/L": pl.col("ratio"),
        "Intensity": pl.col("intensity"),
    }
    return truth.select(**columns)


def test_maxquants_matches_are_candidates_and_never_donors(transfer):
    truth = experiment()
    evidence(truth).write_csv("evidence.txt", separator="\t")
    transfer("evidence.txt", "-o", "out", "--q-value", 0.05)
    rows = read("out/quantities.tsv").join(truth, on=["run", "intensity"], suffix="_true")
    assert (rows["source"] == "identified").to_list() == rows["known"].to_list()
    assert rows.filter(~pl.col("known").any().over("sequence"))["peptide"].count() == 0
    assert rows.select((pl.col("rt_s_true") - pl.col("rt_start_s")).round(1).unique()).item() == 6
    back = json.loads(Path("out/manifest.json").read_bytes())["earlier_transfers"]
    assert back["hidden"] == (~truth["known"]).sum()
    assert back["same_peptide"] == (rows["source"] == "transferred").sum() > 0.75 * back["hidden"]
    peptide = truth.filter(pl.col("known").all().over("sequence"))["sequence"][0]
    own = truth.filter(sequence=peptide)["intensity"]
    row = read("out/peptides.tsv").filter(peptide=peptide.replace("C", "C[Carbamidomethyl]"))
    assert row.select("A", "B").row(0) == pytest.approx((own[0] + own[1], own[2]), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "arguments", "words"),
    [
        ({}, EXPORT[:-2], "the times under 'From' have no unit. They run from"),
        ({}, EXPORT[:2], "no column is known to hold the neutral mass or the m/z; it has 'Sample"),
        ({}, [*EXPORT, "--column", "mas=Obs MW"], "Perhaps you meant mass"),
        ({}, [*EXPORT, "--column", "ratio=Ratio"], "it has no column Ratio"),
        ({}, [*EXPORT, "--column", "ratio_inverse=H:L"], "Write ratio=H:L"),
        ({}, [*EXPORT, "--column", "rt_start_s=From"], "on line 2, the peak ends before"),
        ({"RT (s)": pl.col("To")}, EXPORT, "names another unit than the one that was given"),
        ({"Form": pl.lit("X")}, EXPORT, "on line 2, the label state 'X' is not known"),
        ({"H:L": pl.col("H:L").log()}, EXPORT, "not logarithms"),
        ({"Sample Set": pl.lit("protein")}, EXPORT, "name of a column of the results"),
    ],
)
def test_what_is_not_settled_is_refused(transfer, change, arguments, words):
    rows = export(experiment(20)).with_columns(**change)
    if "rt_start_s=From" in arguments:
        rows = rows.with_columns(pl.col("From") * 61)
    rows.write_csv("export.csv")
    assert words in transfer("export.csv", "-o", "out", *arguments, status=2)
    assert not Path("out").exists()


def test_light_and_heavy_rows_without_their_state_are_noticed(transfer):
    export(experiment(40)).write_csv("export.csv")
    assert "listed at several masses" in transfer(
        "export.csv", "-o", "out", *EXPORT[:8], *EXPORT[10:]
    )


def test_only_an_earlier_transfer_is_replaced(transfer):
    export(experiment(40)).write_csv("export.csv")
    transfer("export.csv", "-o", "out", *EXPORT, "--method", "published")
    transfer("export.csv", "-o", "out", *EXPORT)
    assert not Path("out/landmarks.tsv").exists()
    assert "would be overwritten" in transfer("out/quantities.tsv", "-o", "out", status=2)
    manifest = json.loads(Path("out/manifest.json").read_bytes())
    del manifest["command"]
    Path("out/manifest.json").write_text(json.dumps(manifest), encoding="utf-8")
    Path("ratios.tsv").write_text("mine", encoding="utf-8")
    for folder in ("out", "."):
        assert "no earlier transfer wrote" in transfer(
            "export.csv", "-o", folder, *EXPORT, status=2
        )
    assert Path("ratios.tsv").read_text(encoding="utf-8") == "mine"


def test_real_evidence_agrees_with_maxquants_own_matches(transfer, shared_data):
    path = shared_data / "tables/yeast-six-runs/evidence.txt.gz"
    transfer(path, "-o", "out", "--q-value", 0.05)
    back = json.loads(Path("out/manifest.json").read_bytes())["earlier_transfers"]
    assert back["same_peptide"] > back["hidden"] / 2
    assert back["other_peptide"] < 0.05 * back["same_peptide"]


def dinosaur(truth):
    """As Dinosaur and biosaur2 write features: in minutes, and with widths that may be negative."""
    minutes = pl.col("rt_s") / 60
    for (run,), own in truth.partition_by("run", as_dict=True).items():
        own.select(
            mz=pl.col("mass") / 2 + PROTON, charge=2, rtStart=minutes - 0.2, rtApex=minutes,
            rtEnd=minutes + 0.2, fwhm=-1.0, intensitySum="intensity",
            FAIMS=pl.lit(-60 if run == "s3" else -45),
        ).write_csv(f"{run}.features.tsv", separator="\t")  # fmt: skip
    peptide = pl.col("sequence").str.replace("C", "C[ICAT-C]")
    truth.filter("known").select("run", "rt_s", peptide=peptide, charge=2).write_csv("ids.csv")
    return "s?.features.tsv", "--ids", "ids.csv", "-o", "out"


def test_dinosaurs_features_need_no_mapping_and_voltages_stay_apart(transfer):
    truth = experiment(100)
    transfer(*dinosaur(truth))
    cells = read("out/quantities.tsv")
    assert cells["rt_s"].max() == pytest.approx(truth["rt_s"].max(), abs=0.01)
    assert cells["intensity"].sum() == pytest.approx(truth["intensity"].sum())
    assert set(cells.filter(source="transferred")["run"]) == {"s1", "s2"}
    assert set(cells.filter(run="s3")["channel"]) == {"positive FAIMS -60 V"}
    Path("s1.featureXML").write_text("<featureMap/>")
    assert "XML, not a table" in transfer("s1.featureXML", "-o", "other", status=2)


def test_a_transfer_is_exported_as_far_as_tables_allow(transfer, command):
    truth = experiment(100)
    Path("design.csv").write_text("run,condition\ns1,a\ns2,b\ns3,b\n")
    transfer(*dinosaur(truth), "--design", "design.csv")
    assert command("export", "out", "-f", "all").status == 0
    assert "Export msstats or anndata" in command("export", "out", "-f", "mztab").err
    rows = pl.read_csv("out/exports/msstats.csv", null_values="NA")
    named = read("out/quantities.tsv").drop_nulls("peptide")
    assert rows["Intensity"].sum() == pytest.approx(named["intensity"].sum())
    assert set(rows.select("Run", "Condition").rows()) == {("s1", "a"), ("s2", "b"), ("s3", "b")}
    export(truth).write_csv("export.csv")
    assert "Removed the exports" in transfer("export.csv", "-o", "out", *EXPORT)
    assert not Path("out/exports").exists()
    assert "ratios.tsv" in command("export", "out", "-f", "msstats").err
