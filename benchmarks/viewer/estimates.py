"""The viewer's estimate of false matches by tolerances, against the truth of the ICAT demo."""

import tempfile
from pathlib import Path

import polars as pl

import isotrace
from benchmarks.common.printing import table
from benchmarks.common.programs import ISOTRACE, output_of
from isotrace.pipeline.runner import advance
from isotrace.viewer.transfer import chance_matches, hold_vote

TOLERANCES = ((15, 20), (30, 90), (100, 180))
RIGHT_PPM = 30


def estimates(demo: Path) -> list[tuple]:
    study, rows = isotrace.open(demo).study, []
    truth = pl.read_csv(demo / "simulated" / "truth.tsv", separator="\t")
    truth = truth.select("run", "peptide", "charge", true_mz="mz", true_s="rt_s")
    for ppm, seconds in TOLERANCES:
        changed = {"tolerance_ppm": float(ppm), "tolerance_s": float(seconds)}
        settings = isotrace.Settings(
            transfer=isotrace.TransferSettings(method="published"),
            eipeptidi=isotrace.EipeptidiSettings(**changed),
        )
        voted = advance(hold_vote(study, settings), "tabulate", "tabulate")
        made = voted.ions.quantities.filter(source="transferred")
        right = made.join(truth, on=["run", "peptide", "charge"]).filter(
            (pl.col("mz") / pl.col("true_mz") - 1).abs() < 1e-6 * RIGHT_PPM,
            pl.col("true_s").is_between(pl.col("rt_start_s"), pl.col("rt_end_s")),
        )
        wrong = len(made) - right.n_unique(["run", "ion"])
        rows.append((f"{ppm} ppm, {seconds} s", len(made), chance_matches(study, settings), wrong))
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        output_of([*ISOTRACE, "demo", "--kind", "icat", "-o", folder])
        rows = estimates(Path(folder))
    columns = {"Tolerances": "", "Transfers": "", "Estimated false": ".0f", "False": ""}
    table("The published transfer in the simulated ICAT demo", columns, rows)


if __name__ == "__main__":
    main()
