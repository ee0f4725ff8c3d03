"""Where the public data lie. They belong to others, and are no part of the project."""

import gzip
import os
import shutil
from pathlib import Path

import polars as pl

from benchmarks.common.printing import skip

DATA = Path(os.environ.get("ISOTRACE_DATA", Path(__file__).parents[3] / "shared" / "data"))
FT_RUNS = {name: DATA / "lcms" / "ft-two-runs" / f"{name}.mzML.gz" for name in ("S_1", "S_10")}
YEAST = DATA / "lcms" / "yeast-slice" / "SmallCalibratible_Yeast.mzML.gz"
IDENTIFIED_RUNS = FT_RUNS | {"Yeast slice": YEAST}
YEAST_EVIDENCE = DATA / "tables" / "yeast-six-runs" / "evidence.txt.gz"
YEAST_PROTEOME = DATA / "fasta" / "yeast_UPS.fasta.gz"


def require_data() -> None:
    if not DATA.is_dir():
        skip(f"No public data in {DATA}. Set ISOTRACE_DATA.")


def identifications_of(run: Path) -> pl.DataFrame:
    """The MS2 identifications of one of `IDENTIFIED_RUNS`."""
    ids = pl.read_csv(run.with_name("ids.tsv"), separator="\t")
    return ids.filter(run=run.name.removesuffix(".mzML.gz"))


def yeast_evidence() -> pl.DataFrame:
    """MaxQuant's table of the six yeast runs, with its main columns also under our names."""
    rows = pl.read_csv(YEAST_EVIDENCE, separator="\t", infer_schema_length=None, null_values="NaN")
    return rows.with_columns(
        run="Raw file",
        peptide="Modified sequence",
        charge="Charge",
        mz="m/z",
        rt_s=60 * pl.col("Retention time"),
        intensity="Intensity",
    )


def unzip(source: Path, folder: Path) -> Path:
    target = folder / source.stem
    with gzip.open(source) as packed, target.open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return target
