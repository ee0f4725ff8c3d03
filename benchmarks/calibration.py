"""Stated q-values against the true share of chance features, on simulated runs."""

import polars as pl
from feature_truth import KINDS, judge_simulated

SEEDS = range(100, 105)


def main() -> None:
    print("| Simulated runs | q | Features | Chance | Misread | Found | Intensity error |")
    print("|---|---|---|---|---|---|---|")
    for kind in KINDS:
        runs = [judge_simulated(kind, seed) for seed in SEEDS]
        for rate in (0.01, 0.05):
            kept = [judged.filter(pl.col("q_value") <= rate) for judged, _ in runs]
            pairs = pl.concat(
                truth.join(found, on="ion").unique("ion", keep="first")
                for found, (_, truth) in zip(kept, runs, strict=True)
            )
            verdicts = pl.concat(kept)["verdict"]
            error = (pairs["intensity_right"] / pairs["intensity"] - 1).abs().median()
            print(
                f"| {kind} | {rate:.0%} | {len(verdicts):,} | {(verdicts == 'chance').mean():.1%} "
                f"| {(verdicts == 'misread').mean():.1%} "
                f"| {len(pairs) / sum(len(truth) for _, truth in runs):.0%} | {error:.0%} |"
            )


if __name__ == "__main__":
    main()
