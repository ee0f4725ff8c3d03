"""Features and links on public LC-MS runs, scored against their MS2 identifications.

usage: accuracy.py [PEER...]     for example: accuracy.py openms-picked openms-multiplex
"""

import json
import sys
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.common.data import (
    DATA,
    FINDERS,
    ISOTRACE,
    YEAST,
    output_of,
    require_data,
    require_finders,
    tool,
    unzip,
)
from benchmarks.common.printing import aim, table

FT_RUNS = [DATA / "lcms" / "ft-two-runs" / f"{name}.mzML.gz" for name in ("S_1", "S_10")]
# The lowest twin ratio of any peer in each run, and the features of the strict OpenMS Picked.
STRICTEST = {"S_1": (0.039, 1292), "S_10": (0.11, 2201)}
COLUMNS = {
    "Run": "",
    "Finder": "",
    "Identified ions": "",
    "Found": "",
    "Only at a wrong isotope": "",
    "Features": "",
    "Twin ratio": ".3f",
}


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


def scores(source: Path, finders: list[str], folder: Path) -> list[tuple]:
    run, twin, ids = unzip(source, folder), folder / "twin.mzML", source.parent / "ids.tsv"
    twin_from, rows = output_of(tool("make_run", "twin", run, twin)).split()[-1], []
    for finder in finders:
        plain = score(finder, run, ids, "--run", run.stem)
        twinned = score(finder, twin, ids, "--run", run.stem, "--twin-from", twin_from)
        wrong = round(plain["wrong_isotope"] * plain["ions"])
        names = "Yeast slice" if source == YEAST else run.stem, FINDERS.get(finder, finder)
        counts = plain["ions"], plain["found"], wrong, plain["features"]
        rows.append((*names, *counts, float(twinned["twin_ratio"])))
    return rows


def main() -> None:
    require_data()
    require_finders(sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        folder, finders = Path(scratch), ["isotrace", *sys.argv[1:]]
        rows = [row for source in [*FT_RUNS, YEAST] for row in scores(source, finders, folder)]
        output_of([*ISOTRACE, "run", *FT_RUNS, "-o", folder / "results"])
        quantities = pl.read_parquet(folder / "results" / "quantities.parquet")
    ids = pl.read_csv(FT_RUNS[0].parent / "ids.tsv", separator="\t")
    linked, shared = linked_ions(quantities, ids)
    table("Identified ions among each finder's features", COLUMNS, rows)
    ours = pl.DataFrame(rows, list(COLUMNS), orient="row").filter(Finder="isotrace")
    ft, yeast = ours.head(len(FT_RUNS)), ours.row(-1, named=True)
    ions, wrong = ft["Identified ions"].sum(), ft["Only at a wrong isotope"].sum()
    aim(f"Found of {ions} identified ions in the FT runs", ft["Found"].sum(), at_least=642)
    aim("Identified ions of the FT runs found only at a wrong isotope", wrong, at_most=3)
    for run, ratio, features in ft.select("Run", "Twin ratio", "Features").iter_rows():
        aim(f"Twin ratio of {run}", ratio, ".3f", at_most=STRICTEST[run][0])
        aim(f"Features of {run}", features, at_least=STRICTEST[run][1])
    aim(f"Found of {yeast['Identified ions']} in the yeast slice", yeast["Found"], at_least=53)
    what = f"In one row, of {shared} ions identified in both FT runs"
    aim(what, linked / shared, ".1%", at_least=0.9)


if __name__ == "__main__":
    main()
