"""Features and links on public LC-MS runs, scored against their MS2 identifications.

usage: accuracy.py [PEER...]     for example: accuracy.py openms-picked openms-multiplex
"""

import json
import sys
import tempfile
from pathlib import Path

import polars as pl
from public_data import DATA, ISOTRACE, YEAST, output_of, require_data, tool, unzip

FT_RUNS = [DATA / "lcms" / "ft-two-runs" / f"{name}.mzML.gz" for name in ("S_1", "S_10")]


def score(finder: str, run: Path, ids: Path, *options: object) -> dict:
    features = run.with_suffix(".tsv")
    if finder == "isotrace":
        output_of([*ISOTRACE, "detect", run, "-o", features])
    else:
        output_of(tool("peer_features", finder, run, features))
    return json.loads(output_of(tool("score_features", features, ids, *options)))


def linked_ions(quantities: pl.DataFrame, ids: pl.DataFrame) -> tuple[int, int]:
    """Of the ions identified in both runs: how many have one row that matches in both."""
    shared = ids.filter(pl.col("run").n_unique().over("peptide", "charge") == 2)
    hits = shared.join(quantities.drop("peptide"), on=["run", "charge"]).filter(
        (pl.col("mz_right") / pl.col("mz") - 1).abs() <= 10e-6,
        pl.col("rt_s").is_between(pl.col("rt_start_s") - 5, pl.col("rt_end_s") + 5),
    )
    linked = hits.filter(pl.col("run").n_unique().over("peptide", "charge", "ion") == 2)
    return linked.n_unique(["peptide", "charge"]), shared.n_unique(["peptide", "charge"])


def main() -> None:
    require_data()
    print("| Run | Finder | Ions found | Only at a wrong isotope | Features | Twin ratio |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for source in [*FT_RUNS, YEAST]:
            run, twin, ids = unzip(source, folder), folder / "twin.mzML", source.parent / "ids.tsv"
            twin_from = output_of(tool("make_run", "twin", run, twin)).split()[-1]
            for finder in ["isotrace", *sys.argv[1:]]:
                plain = score(finder, run, ids, "--run", run.stem)
                twinned = score(finder, twin, ids, "--run", run.stem, "--twin-from", twin_from)
                print(
                    f"| {run.stem} | {finder} | {plain['found']} of {plain['ions']} "
                    f"| {round(plain['wrong_isotope'] * plain['ions'])} | {plain['features']:,} "
                    f"| {twinned['twin_ratio']:.3f} |"
                )
        output_of([*ISOTRACE, "run", *FT_RUNS, "-o", folder])
        ids = pl.read_csv(FT_RUNS[0].parent / "ids.tsv", separator="\t")
        linked, shared = linked_ions(pl.read_parquet(folder / "quantities.parquet"), ids)
    print(f"\nOf {shared} ions identified in both FT runs, {linked} are in one row.")


if __name__ == "__main__":
    main()
