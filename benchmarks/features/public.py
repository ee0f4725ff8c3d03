"""Features and links on public LC-MS runs, scored against their MS2 identifications."""

import argparse
import tempfile
from pathlib import Path

import polars as pl

import isotrace
from benchmarks.common.data import FT_RUNS, IDENTIFIED_RUNS, identifications_of, require_data, unzip
from benchmarks.common.derived_runs import save, with_twin
from benchmarks.common.finders import FINDERS, add_finders, finder_command, require_finders
from benchmarks.common.printing import note, slashed, table
from benchmarks.common.programs import ISOTRACE, output_of
from benchmarks.common.scoring import ION, found_and_misread, linked_ions, twin_ratio


def features_of(finder: str, run: Path) -> pl.DataFrame:
    found = run.with_suffix(f".{finder}.tsv")
    ours = [*ISOTRACE, "detect", run, "-o", found]
    output_of(ours if finder == "isotrace" else finder_command(finder, run, found))
    return pl.read_csv(found, separator="\t", infer_schema_length=None)


def scores(source: Path, finders: list[str], folder: Path) -> list[str]:
    """A cell for each finder."""
    run, ids, cells = unzip(source, folder), identifications_of(source), []
    doubled, twin_from_s = with_twin(isotrace.read_run(run))
    twin = save(doubled, run.with_suffix(".twin.mzML"))
    for finder in finders:
        features = features_of(finder, run)
        ratio = twin_ratio(features_of(finder, twin), twin_from_s)
        figures = *found_and_misread(features, ids), len(features), ratio
        cells.append(slashed(figures, ",", ",", ",", ".3f"))
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_finders(parser)
    peers = parser.parse_args().peers
    require_data()
    require_finders(peers)
    columns = {"Finder": ["isotrace", *map(FINDERS.get, peers)]}
    with tempfile.TemporaryDirectory() as scratch:
        for name, source in IDENTIFIED_RUNS.items():
            heading = f"{name}, {identifications_of(source).n_unique(ION)} ions"
            columns[heading] = scores(source, ["isotrace", *peers], Path(scratch))
        analysis = isotrace.run_analysis(list(FT_RUNS.values()), Path(scratch, "results"))
        ids = pl.concat(map(identifications_of, FT_RUNS.values()))
        linked, shared = linked_ions(analysis.quantities, ids)
    title = "Ions found/found only at a wrong isotope/features/twin ratio"
    table(title, list(columns), zip(*columns.values(), strict=True))
    note(
        f"Of {shared} ions identified in both FT runs, {linked / shared:.1%} are linked in one row."
    )


if __name__ == "__main__":
    main()
