import polars as pl

from isotrace.match.published.gaps import match_by_gaps


def features_at(**runs):
    rows = [(run, n, *one) for run, own in runs.items() for n, one in enumerate(own, 1)]
    return pl.DataFrame(rows, ["run", "feature", "mz", "rt_s"], orient="row").with_columns(
        charge=1,
        channel=pl.lit("positive"),
        rt_start_s=pl.col("rt_s") - 10,
        rt_end_s=pl.col("rt_s") + 10,
        fwhm_s=10.0,
        intensity=pl.col("rt_s"),
    )


def test_the_paper_matches_within_one_minute():
    features = features_at(
        a=[(1000.5, 100.0), (1200.5, 100.0), (1400.5, 100.0), (1600.5, 100.0), (1600.5, 190.0)],
        b=[(1000.7, 160.0), (1200.5, 161.0), (1400.9, 100.0), (1600.5, 150.0)],
    )
    matched = match_by_gaps(features, ["a", "b", "empty"], 0.3, 60)
    assert matched.matrix.select("a", "b").rows() == [
        (100, 160),
        (100, None),
        (None, 161),
        (100, None),
        (None, 100),
        (100, None),  # A chain of three is cut at its widest gap.
        (190, 150),
    ]
    assert match_by_gaps(features.reverse(), ["a", "b", "empty"], 0.3, 60).matrix.equals(
        matched.matrix
    )
    assert match_by_gaps(features.clear(), ["a"], 0.3, 60).matrix.is_empty()
