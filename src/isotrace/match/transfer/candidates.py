"""The candidates in a run's windows: its features, and peaks that are extracted from its spectra.

Nothing here knows which peptides are decoys, and every window is searched in the same way.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.detect.request_tables import EXTRACTED, REQUESTS
from isotrace.match.candidates import PPM, near_in_mass
from isotrace.match.points import mass_key
from isotrace.match.tolerance import widest_ppm
from isotrace.match.transfer.donors import TINY_INTENSITY
from isotrace.match.transfer.scales import RunScale
from isotrace.match.transfer.tables import MEASURED, conform
from isotrace.match.transfer.windows import WINDOWS, Windows

SETTLED_SIGMAS = 2.5  # A feature this close in both mass and time makes extraction needless.

CANDIDATES = pl.Schema(
    {
        "key": pl.Int64(),
        "window": pl.Int64(),
        "ion": pl.Int64(),
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "channel": pl.String(),
        "decoy": pl.Boolean(),
        "donor_run": pl.String(),
        "donors": pl.Int64(),
        "donor_error": pl.Float64(),
        "feature": pl.Int64(),
        "peak": pl.Int64(),
        "misread": EXTRACTED["misread"],
        **MEASURED,
        **dict.fromkeys(
            (
                *("predicted_mz", "predicted_rt_s", "error_ppm", "sigma_ppm", "error_s", "sigma_s"),
                *("log2_ratio", "level", "isotope_fit", "isotope_points", "prominence"),
            ),
            pl.Float64(),
        ),
    }
)


@dataclass(frozen=True, eq=False)
class Search:
    """One run's windows, and what its features offer in them."""

    run: str
    scale: RunScale
    windows: Windows
    intensities: Floats
    """Of all its features, ascending."""

    def level(self, intensity: Floats) -> Floats:
        """The share of the run's features that are weaker."""
        return np.searchsorted(self.intensities, intensity) / len(self.intensities)

    def describe(self, ion: Ints, window: Ints, found: pl.DataFrame) -> pl.DataFrame:
        """`CANDIDATES` from `found`, which has the `MEASURED` columns and its own `sigma_ppm`."""
        ions, intensity = self.windows.ions[ion], found["intensity"].to_numpy()
        predicted_mz, predicted_s = (
            self.windows.mz(self.scale, ion, window),
            self.windows.rt_s[ion, window],
        )
        due = ions["log_intensity"].to_numpy() + self.scale.alignment.log_ratio
        level = self.level(intensity)
        table = (
            ions.drop("mz", "rt_s")
            .hstack(found)
            .with_columns(
                run=pl.lit(self.run),
                window=window,
                predicted_mz=predicted_mz,
                predicted_rt_s=predicted_s,
                error_ppm=np.log(found["mz"].to_numpy() / predicted_mz) / PPM,
                sigma_ppm=np.maximum(found["sigma_ppm"].to_numpy(), self.scale.sigma_ppm(level)),
                error_s=found["rt_s"].to_numpy() - predicted_s,
                sigma_s=self.windows.sigma_s[ion],
                log2_ratio=(np.log(intensity.clip(TINY_INTENSITY)) - due) / np.log(2),
                level=level,
            )
        )
        reach_s, rt_s = self.windows.reach_s[ion], found["rt_s"].to_numpy()
        from_own_s, from_target_s = abs(rt_s - predicted_s), abs(rt_s - self.windows.rt_s[ion, 0])
        # Where windows overlap, a peak nearer to the target is no sample of chance.
        inside = from_own_s <= np.minimum(reach_s, from_target_s)
        inside &= abs(table["error_ppm"].to_numpy()) <= widest_ppm(table["sigma_ppm"].to_numpy())
        return conform(table.filter(inside), CANDIDATES)


def feature_candidates(search: Search, free: pl.DataFrame, channel: Ints) -> pl.DataFrame:
    """The `free` features in the windows of ions with a peptide. Linking has dealt with others."""
    windows, scale = search.windows, search.scale
    mz, rt_s = free["mz"].to_numpy(), free["rt_s"].to_numpy()
    key = mass_key(mz / scale.mass_factor(mz, rt_s, channel), free["charge"].to_numpy(), channel)
    order = np.argsort(key, kind="stable")
    named = np.flatnonzero(windows.ions["peptide"].is_not_null().to_numpy())
    wanted = mass_key(
        windows.ions["mz"].to_numpy(), windows.ions["charge"].to_numpy(), windows.channel
    )
    reach_ppm = float(widest_ppm(scale.sigma_ppm(np.linspace(0, 1, 5)).max()))
    ion, place = near_in_mass(wanted[named], key[order], reach_ppm)
    ion, row = named[ion], order[place]
    pair, window = np.nonzero(
        abs(rt_s[row, None] - windows.rt_s[ion]) <= windows.reach_s[ion, None]
    )
    # The detector's score is mostly the evidence of the isotopes. Its scale differs by detector.
    score = pl.col("score").fill_nan(None)
    fit = ((score.rank() - 0.5) / score.count()).fill_null(0.5)
    found = free.select("feature", *MEASURED, sigma_ppm=0.0, isotope_fit=fit)
    return search.describe(ion[pair], window, found[row[pair]])


def requests_of(search: Search, candidates: pl.DataFrame) -> pl.DataFrame:
    """The windows to search in the spectra, as `REQUESTS`.

    Where the target is settled by a feature, no peak can be extracted in error, so the decoys
    have nothing to count either.
    """
    windows = search.windows
    close = candidates.filter(
        pl.col("error_s").abs() <= SETTLED_SIGMAS * pl.col("sigma_s"),
        pl.col("error_ppm").abs() <= SETTLED_SIGMAS * pl.col("sigma_ppm"),
    )
    settled: Bools = np.zeros(windows.rt_s.shape, np.bool_)
    settled[np.searchsorted(windows.ions["key"], close["key"]), close["window"]] = True
    ion, window = np.nonzero(~(settled | settled[:, :1]))
    rt_s, reach_s = windows.rt_s[ion, window], windows.reach_s[ion]
    table = windows.ions.select("channel", "charge")[ion].with_columns(
        request=ion * WINDOWS + window,
        mz=windows.mz(search.scale, ion, window),
        rt_s=rt_s,
        rt_start_s=rt_s - reach_s,
        rt_end_s=rt_s + reach_s,
        sigma_s=windows.sigma_s[ion],
    )
    return conform(table, REQUESTS)


def extracted_candidates(search: Search, peaks: pl.DataFrame) -> pl.DataFrame:
    ion, window = np.divmod(peaks["request"].to_numpy(), WINDOWS)
    return search.describe(ion, window, peaks)
