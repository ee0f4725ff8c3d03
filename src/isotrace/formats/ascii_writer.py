"""Writing a spectrum as two columns of text, as instrument software exports it."""

from os import PathLike

import polars as pl
from isal import igzip

from isotrace.core.arrays import Floats, Floats32
from isotrace.formats.atomic import write_whole

MZ_DECIMALS = 4


def write_ascii_spectrum(mz: Floats, intensity: Floats32, path: str | PathLike[str]) -> None:
    """Write m/z and intensity with a tab between, gzipped if the name ends in `.gz`."""
    counts = pl.Series(intensity)
    if (counts == counts.round()).all():
        counts = counts.cast(pl.Int64)
    table = pl.DataFrame({"mz": pl.Series(mz).round(MZ_DECIMALS), "intensity": counts})
    text = table.write_csv(separator="\t", include_header=False).encode()
    with write_whole(path) as handle:
        handle.write(igzip.compress(text, mtime=0) if str(path).endswith(".gz") else text)
