"""Differential calls on public spike-in experiments, where the truth is known.

python benchmarks/compare_accuracy.py
"""

import re
from itertools import combinations, pairwise

import numpy as np
import polars as pl
from compare_cases import design_of, ours
from public_data import DATA, require_data

from isotrace.formats.maxquant_matrix import rows_to_keep
from isotrace.formats.table_reader import read_table
from isotrace.stats.samples import log2_of

METHODS = ("default", "moderated-t")
UPS_AMOL = (50, 125, 250, 500, 2500, 5000, 12500, 25000, 50000)
ECOLI_AMOUNTS = {"A": 1, "B": 1.5, "C": 2, "D": 2.5, "E": 3}


def maxquant(name: str, headings: list[str], column: str, mark: str) -> tuple[np.ndarray, ...]:
    """The log2 values under these headings, and which rows are spiked."""
    table = read_table(DATA / "tables" / name)
    keep = rows_to_keep(table, keep_contaminants=False)[0].to_numpy()
    values = np.column_stack([table.numbers(heading) for heading in headings])
    spiked = table.texts(column).str.contains(mark).fill_null(False).to_numpy()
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


def calls(table: pl.DataFrame, spiked: np.ndarray) -> tuple[int, int]:
    called = table["q_value"].to_numpy() <= 0.05
    return int((called & spiked).sum()), int((called & ~spiked).sum())


def spiked_calls(method: str) -> tuple[int, int]:
    matrix = pl.read_csv(DATA / "tables/ups-in-yeast/log2_matrix.tsv", separator="\t")
    table = ours(matrix[:, 2:].to_numpy(), design_of(list("AAABBB")), method=method)
    return calls(table, matrix["spiked"].to_numpy() == 1)


def null_splits(method: str) -> list[int]:
    """The calls in each two-against-two split within a condition."""
    counts = []
    for runs in np.split(ionstar()[0], len(ECOLI_AMOUNTS), axis=1):
        logs = runs[np.isfinite(runs).all(axis=1)]
        for split in ("AABB", "ABAB", "ABBA"):
            counts.append(
                (ours(logs, design_of(list(split)), method=method)["q_value"] <= 0.05).sum()
            )
    return counts


def main() -> None:
    require_data()
    for method in METHODS:
        print(f"{method}: UPS matrix (spiked, others) {spiked_calls(method)}; ", end="")
        print(f"ionstar, calls in the 15 null splits {sum(null_splits(method))}")
    print(f"\nUPS proteinGroups.txt, spiked / others\n| amol | {' | '.join(METHODS)} |")
    for low, high in pairwise(UPS_AMOL):
        headings = [f"LFQ intensity {amol}amol_{run}" for amol in (low, high) for run in (1, 2, 3)]
        logs, spiked = maxquant(
            "ups-in-yeast/proteinGroups.txt.gz", headings, "Fasta headers", "_UPS"
        )
        found = (calls(ours(logs, design_of(list("AAABBB")), method=m), spiked) for m in METHODS)
        print(f"| {high} vs {low} | {' | '.join(f'{true} / {false}' for true, false in found)} |")
    print("\nionstar: median fold changes; E. coli / human calls (false share)")
    print(f"| | designed | E. coli | human | {' | '.join(METHODS)} |")
    logs, ecoli = ionstar()
    design = design_of([condition for condition in ECOLI_AMOUNTS for _ in range(4)])
    for control, test in combinations(ECOLI_AMOUNTS, 2):
        name = f"{test} vs {control}"
        tables = [ours(logs, design, method=method, contrasts=(name,)) for method in METHODS]
        change = tables[0]["log2_fold_change"]
        cells = [name, f"{ECOLI_AMOUNTS[test] / ECOLI_AMOUNTS[control]:.2f}"]
        cells += [f"{2 ** change.filter(rows).median():.2f}" for rows in (ecoli, ~ecoli)]
        for true, false in (calls(table, ecoli) for table in tables):
            cells.append(f"{true} / {false} ({false / max(true + false, 1):.1%})")
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
