"""Differential calls on public spike-in experiments, where the truth is known."""

import re
from itertools import combinations, pairwise

import numpy as np
import polars as pl

from benchmarks.common.data import DATA, require_data
from benchmarks.common.printing import slashed, table
from benchmarks.common.programs import require_r
from benchmarks.stats.matrices import LIMMA_TREND, design_of, ours, q_values
from isotrace.formats.matrices import rows_to_keep
from isotrace.formats.tables.reader import read_table
from isotrace.stats.samples import log2_of

METHODS = ("default", "moderated-t", LIMMA_TREND)
UPS_AMOL = (50, 125, 250, 500, 2500, 5000, 12500, 25000, 50000)
ECOLI_AMOUNTS = {"A": 1, "B": 1.5, "C": 2, "D": 2.5, "E": 3}


def maxquant(name: str, headings: list[str], column: str, mark: str) -> tuple[np.ndarray, ...]:
    """The log2 values under these headings, and which rows are spiked."""
    read = read_table(DATA / "tables" / name)
    keep = rows_to_keep(read, keep_contaminants=False)[0].to_numpy()
    values = np.column_stack([read.numbers(heading) for heading in headings])
    spiked = read.texts(column).str.contains(mark).fill_null(False).to_numpy()
    return log2_of(values)[keep], spiked[keep]


def ionstar() -> tuple[np.ndarray, ...]:
    """Four runs of each condition in turn."""
    name = "ionstar/peptides.txt.gz"
    found = (
        re.fullmatch("Intensity .*ecoli_(.).*", one)
        for one in read_table(DATA / "tables" / name).headings
    )
    headings = [match[0] for match in sorted(filter(None, found), key=lambda match: match[1])]
    return maxquant(name, headings, "Proteins", "_ECOLI")


def calls(
    method: str, logs: np.ndarray, conditions: list[str], spiked: np.ndarray
) -> tuple[int, int]:
    """Spiked and other rows that are called, of B against A."""
    called = q_values(method, logs, design_of(conditions)) <= 0.05
    return int((called & spiked).sum()), int((called & ~spiked).sum())


def ups_matrix() -> tuple[np.ndarray, np.ndarray]:
    matrix = pl.read_csv(DATA / "tables/ups-in-yeast/log2_matrix.tsv", separator="\t")
    return matrix[:, 2:].to_numpy(), matrix["spiked"].to_numpy() == 1


def spiked_calls(method: str) -> tuple[int, int]:
    logs, spiked = ups_matrix()
    return calls(method, logs, list("AAABBB"), spiked)


def null_splits(method: str) -> list[int]:
    """The calls in each two-against-two split within a condition."""
    counts = []
    for runs in np.split(ionstar()[0], len(ECOLI_AMOUNTS), axis=1):
        logs = runs[np.isfinite(runs).all(axis=1)]
        for split in ("AABB", "ABAB", "ABBA"):
            counts.append((q_values(method, logs, design_of(list(split))) <= 0.05).sum())
    return counts


def cell(true: int, false: int) -> str:
    return f"{true:,}/{false} ({false / max(true + false, 1):.1%})"


def ups_table() -> None:
    counts = {}
    for low, high in pairwise(UPS_AMOL):
        headings = [f"LFQ intensity {amol}amol_{run}" for amol in (low, high) for run in (1, 2, 3)]
        logs, spiked = maxquant(
            "ups-in-yeast/proteinGroups.txt.gz", headings, "Fasta headers", "_UPS"
        )
        counts[f"{high:,} vs {low:,}"] = [calls(m, logs, list("AAABBB"), spiked) for m in METHODS]
    counts["All"] = np.sum(list(counts.values()), axis=0)
    counts["25,000 vs 12,500, complete rows"] = [spiked_calls(method) for method in METHODS]
    rows = [(name, *(cell(*own) for own in found)) for name, found in counts.items()]
    title = "UPS1 in yeast: spiked/other protein groups called (false share)"
    table(title, ["amol", *METHODS], rows)


def ionstar_table() -> None:
    (logs, ecoli), rows, counts = ionstar(), [], []
    for control, test in combinations(ECOLI_AMOUNTS, 2):
        # Every run is fitted. The contrast's conditions become A and B, as limma's script wants.
        names = {control: "A", test: "B"}
        conditions = [names.get(one, f"other {one}") for one in ECOLI_AMOUNTS for _ in range(4)]
        change = ours(logs, design_of(conditions), contrasts=("B vs A",))["log2_fold_change"]
        folds = [2 ** change.filter(own).median() for own in (ecoli, ~ecoli)]
        counts.append([calls(method, logs, conditions, ecoli) for method in METHODS])
        if control == "A":
            fold = slashed((ECOLI_AMOUNTS[test] / ECOLI_AMOUNTS[control], *folds), ".2f")
            rows.append((f"{test} vs {control}", fold, *(cell(*own) for own in counts[-1])))
    rows.append((f"All {len(counts)}", None, *(cell(*own) for own in np.sum(counts, axis=0))))
    nulls = [null_splits(method) for method in METHODS]
    rows.append((f"{len(nulls[0])} null splits", None, *map(sum, nulls)))
    title = "IonStar: E. coli/human peptides called (false share)"
    table(title, ["Contrast", "Median fold, designed/E. coli/human", *METHODS], rows)


def main() -> None:
    require_data()
    require_r("limma")
    ups_table()
    ionstar_table()


if __name__ == "__main__":
    main()
