"""The schemas of a search for given ions in a run's spectra: what is asked, and what is found."""

import polars as pl

# m/z and times are on the run's own scales. The apex is sought within the start and the end.
REQUESTS = pl.Schema(
    {
        "request": pl.Int64(),
        "channel": pl.String(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "sigma_s": pl.Float64(),
    }
)

# One row for each request that found a peak. Requests that found the same one share `peak`.
# `misread` lists the features that are this peak, read from its second isotope.
EXTRACTED = pl.Schema(
    {
        "request": pl.Int64(),
        "peak": pl.Int64(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "scans": pl.Int64(),
        "sigma_ppm": pl.Float64(),
        "strength": pl.Float64(),
        "isotope_points": pl.Int64(),
        "isotope_fit": pl.Float64(),
        "prominence": pl.Float64(),
        "misread": pl.List(pl.Int64()),
    }
)
