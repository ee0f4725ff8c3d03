"""The plain moderated t and SAM beside limma and samr, in each kind of design. Needs R.

python benchmarks/compare_peers.py
"""

import numpy as np
from compare_cases import HAVE_R, LIMMA, Case, in_r, ours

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


def main() -> None:
    if not HAVE_R:
        raise SystemExit("Skipped: Rscript is not installed.")
    plain = {"normalise": "none", "min_values": 1}
    for name, case in LIMMA_CASES.items():
        logs, design, _ = case.draw(2000, 0)
        mine = ours(logs, design, method="moderated-t", contrasts=("B vs A",), **plain)
        theirs = in_r(LIMMA % "FALSE", logs, design)
        t, p = (mine["statistic"] - theirs["t"]).abs(), (mine["p_value"] - theirs["p"]).abs()
        print(f"limma, {name}: {t.count()} rows; t off by {t.max():.0e}, p by {p.max():.0e}")
    for kind, (case, labels, contrast) in SAMR_CASES.items():
        logs, design, _ = case.draw(2000, 0)
        logs -= np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
        mine = ours(logs, design, method="published", contrasts=(contrast,), **plain)
        theirs = in_r(SAMR % (labels, kind), logs, design)
        print(
            f"samr, {kind}: d off by {(mine['statistic'] - theirs['d']).abs().max():.0e}; at 5% "
            f"{(mine['q_value'] <= 0.05).sum()} calls, samr {theirs['called'][0]}"
        )


if __name__ == "__main__":
    main()
