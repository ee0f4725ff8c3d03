"""The plain moderated t and SAM beside limma and samr, in each kind of design. Needs R."""

import numpy as np

from benchmarks.common.data import require_data
from benchmarks.common.printing import note, table
from benchmarks.common.programs import require_r
from benchmarks.stats.matrices import LIMMA, Case, design_of, in_r, ours
from benchmarks.stats.spike_ins import ups_matrix

UPS = "UPS1 in yeast"
PLAIN = {"normalise": "none", "min_values": 1}
LIMMA_CASES = {
    "missing values": Case((4, 4), missing=True),
    "four conditions": Case((3, 3, 2, 4)),
    "batches": Case((5, 5), batches=True),
    "pairs, three conditions": Case((4, 4, 4), paired=True),
    "pairs and batches": Case((6, 6), paired=True, batches=True),
    "batches, missing values": Case((8, 8), batches=True, missing=True),
    "pairs, missing values": Case((5, 5), paired=True, missing=True),
}
SAMR_CASES = {
    "Two class unpaired": (Case((8, 7), change=0.5), "as.integer(design$condition)", "B vs A"),
    "Two class paired": (
        Case((8, 8), paired=True, change=0.5),
        "as.integer(design$pair) * ifelse(design$condition == 'B', 1, -1)",
        "B vs A",
    ),
    "Multiclass": (Case((4, 5, 4), change=0.7), "as.integer(design$condition)", "all"),
}
SAMR = """
suppressMessages(library(samr))
data <- list(x = y, y = %s, geneid = 1:nrow(y), genenames = 1:nrow(y), logged2 = TRUE)
fit <- samr(data, "%s", nperms = 300, random.seed = 1)
rates <- samr.compute.delta.table(fit, nvals = 200)
called <- max(rates[which(rates[, "median FDR"] <= 0.05), "# called"])
result <- data.frame(d = fit$tt, called = called)
"""


def beside_limma(ups) -> None:
    rows, drawn = [], [case.draw(2000, 0)[:2] for case in LIMMA_CASES.values()]
    for logs, design in [ups, *drawn]:
        mine = ours(logs, design, method="moderated-t", contrasts=("B vs A",), **PLAIN)
        theirs = in_r(LIMMA % "FALSE", logs, design)
        t, p = (mine["statistic"] - theirs["t"]).abs(), (mine["p_value"] - theirs["p"]).abs()
        rows.append((t.max(), p.max()))
    t, p = np.max(rows, axis=0)
    note(
        f"On UPS1 and {len(drawn)} simulated designs, `moderated-t` differs from limma by at most "
        f"{t:.0e} in t and {p:.0e} in p."
    )


def against_samr(logs, design, kind: str) -> tuple:
    _, labels, contrast = SAMR_CASES[kind]
    mine = ours(logs, design, method="published", contrasts=(contrast,), **PLAIN)
    theirs = in_r(SAMR % (labels, kind), logs, design)
    off = ((mine["statistic"] - theirs["d"]) / theirs["d"]).abs().max()
    return off, (mine["q_value"] <= 0.05).sum(), theirs["called"][0]


def beside_samr(ups) -> None:
    rows = [(UPS, *against_samr(*ups, "Two class unpaired"))]
    for kind, (case, *_) in SAMR_CASES.items():
        logs, design, _ = case.draw(2000, 0)
        logs -= np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
        rows.append((f"Simulated, {kind.lower()}", *against_samr(logs, design, kind)))
    columns = {"Matrix": "", "Relative difference in d": ".0e", "Calls": "", "samr's": ""}
    table("`published` beside samr, with the calls at 5%", columns, rows)


def main() -> None:
    require_data()
    require_r("limma", "samr")
    ups = ups_matrix()[0], design_of(list("AAABBB"))
    beside_limma(ups)
    beside_samr(ups)


if __name__ == "__main__":
    main()
