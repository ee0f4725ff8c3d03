"""Stated q-values against the true share of chance features, on simulated runs."""

import polars as pl
from feature_truth import KINDS, judge_simulated
from figures import aim, table

SEEDS = range(100, 105)
RATES = (0.01, 0.05)
COLUMNS = {
    "Simulated runs": "",
    "q": ".0%",
    "Features": "",
    "Chance": ".1%",
    "Misread": ".1%",
    "Found": ".0%",
    "Intensity error": ".0%",
}


def figures_at(rate: float, runs: list[tuple[pl.DataFrame, pl.DataFrame]]) -> tuple:
    kept = [judged.filter(pl.col("q_value") <= rate) for judged, _ in runs]
    pairs = pl.concat(
        truth.join(found, on="ion").unique("ion", keep="first")
        for found, (_, truth) in zip(kept, runs, strict=True)
    )
    verdicts = pl.concat(kept)["verdict"]
    return (
        len(verdicts),
        (verdicts == "chance").mean(),
        (verdicts == "misread").mean(),
        len(pairs) / sum(len(truth) for _, truth in runs),
        (pairs["intensity_right"] / pairs["intensity"] - 1).abs().median(),
    )


def main() -> None:
    rows = []
    for kind in KINDS:
        runs = [judge_simulated(kind, seed) for seed in SEEDS]
        rows += [(kind, rate, *figures_at(rate, runs)) for rate in RATES]
    table(f"{len(SEEDS)} simulated runs of each kind", COLUMNS, rows)
    for rate in RATES:
        worst = max(chance for _, stated, _, chance, *_ in rows if stated == rate)
        what = f"Chance features at q = {rate:.0%}, in the worst kind of simulated run"
        aim(what, worst, ".1%", at_most=2 * rate)


if __name__ == "__main__":
    main()
