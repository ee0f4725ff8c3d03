"""The candidates in a run's windows: its features, and peaks that are extracted from its spectra.

Nothing here knows which peptides are decoys, and every window is searched in the same way.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.tables.features import EXTRACTED, REQUESTS
from isotrace.core.tables.ions import MEASURED
from isotrace.core.tables.pieces import conform
from isotrace.match.align.points import APEX_BLUR, PPM, mass_key, near_in_mass
from isotrace.match.align.scatter import widest_ppm
from isotrace.match.names.calibration import RunScale
from isotrace.match.names.donors import TINY_INTENSITY

# Where to look in a run: at each ion's predicted time and, as decoys, at times of other peptides.
#
# The design is that of PIP-ECHO (FlashLFQ). A decoy window keeps the ion's mass, which is one that
# peptides have, and borrows its time from a peptide of nearly that mass, so it lies where they
# elute.


DECOY_WINDOWS = 4
WINDOWS = 1 + DECOY_WINDOWS
WINDOW_SIGMAS = 6.0
EDGE_SIGMAS = 2.0  # An ion due further than this outside the run is not looked for.
LENDERS_PER_SIDE = 8
LENDER_GAP_DA = 5.0  # Keeps a decoy off the lender's own isotopes, and off its isomers.
WIDEST_SHARE = 1 / 4  # Of a run, so that a short one has room for decoys.
APART = 1.25  # In reaches: the least distance of a decoy from its target.
DECOY_SPACING = 0.5  # In reaches. Any closer, and they would meet the same chance peaks.


@dataclass(frozen=True, eq=False)
class Windows:
    """The search of one run, on its own time scale. Window 0 of each ion is the target."""

    ions: pl.DataFrame
    channel: Ints
    rt_s: Floats
    """By ion and window."""
    sigma_s: Floats
    reach_s: Floats

    def mz(self, scale: RunScale, ion: Ints, window: Ints) -> Floats:
        """The m/z that the run would measure."""
        mz = self.ions["mz"].to_numpy()[ion]
        factor = scale.mass_factor(mz, self.rt_s[ion, window], self.channel[ion])
        return np.asarray(mz * factor, np.float64)


def open_windows(expected: pl.DataFrame, channel: Ints, present: Ints, scale: RunScale) -> Windows:
    """For the `expected` ions that are due within the run, less the keys that are `present`."""
    common_s, back = expected["rt_s"].to_numpy(), scale.alignment.time.inverse()
    variance = expected["variance"].to_numpy() + scale.time_variance(common_s)
    half_s = WINDOW_SIGMAS * np.sqrt(variance + (APEX_BLUR * scale.peak_width_s) ** 2)
    rt_s, half_s = back(common_s), (back(common_s + half_s) - back(common_s - half_s)) / 2
    sigma_s, span_s = half_s / WINDOW_SIGMAS, scale.last_s - scale.first_s
    outside_s = np.maximum(scale.first_s - rt_s, rt_s - scale.last_s)
    wanted = (outside_s <= EDGE_SIGMAS * sigma_s) & ~np.isin(expected["key"].to_numpy(), present)
    reach_s = np.minimum(np.maximum(half_s, scale.peak_width_s), WIDEST_SHARE * span_s)[wanted]
    mass = (expected["mz"] * expected["charge"]).to_numpy()
    lends = outside_s <= 0
    offered_s = _offered_times(mass[wanted], mass[lends], rt_s[lends])
    times_s = np.column_stack([rt_s[wanted], _decoy_times(offered_s, rt_s[wanted], reach_s, scale)])
    return Windows(expected.filter(wanted), channel[wanted], times_s, sigma_s[wanted], reach_s)


def _offered_times(mass: Floats, lender_mass: Floats, lender_s: Floats) -> Floats:
    """For each mass, the times of the next lenders on either side; NaN beyond the last."""
    order = np.argsort(lender_mass, kind="stable")
    times_s = np.pad(lender_s[order], LENDERS_PER_SIDE, constant_values=np.nan)
    below = np.searchsorted(lender_mass[order], mass - LENDER_GAP_DA)
    above = np.searchsorted(lender_mass[order], mass + LENDER_GAP_DA) + LENDERS_PER_SIDE
    steps = np.arange(LENDERS_PER_SIDE)
    return np.hstack([times_s[below[:, None] + steps], times_s[above[:, None] + steps]])


def _decoy_times(offered_s: Floats, rt_s: Floats, reach_s: Floats, scale: RunScale) -> Floats:
    """The nearest times on offer outside the target's window, since isomers elute close together.

    Where too few are on offer they are used again: other times might hold fewer peptides.
    """
    distance_s = np.nan_to_num(abs(offered_s - rt_s[:, None]), nan=np.inf, posinf=np.inf)
    distance_s[distance_s < APART * reach_s[:, None]] = np.inf
    rows, chosen_s = np.arange(len(rt_s)), np.empty((len(rt_s), DECOY_WINDOWS))
    for window in range(DECOY_WINDOWS):
        nearest = rows, distance_s.argmin(axis=1)
        chosen_s[:, window] = np.where(distance_s[nearest] < np.inf, offered_s[nearest], np.nan)
        close = abs(offered_s - chosen_s[:, window, None]) <= DECOY_SPACING * reach_s[:, None]
        distance_s[close] = np.inf
    lent, steps = np.isfinite(chosen_s).sum(axis=1, keepdims=True), np.arange(DECOY_WINDOWS)
    # Without any lender they lie on both sides of the target, or on the one that the run has.
    shifts_s = np.outer(reach_s, (-1) ** steps * (APART + DECOY_SPACING * (steps // 2)))
    beside_s = rt_s[:, None] + shifts_s
    outside = (beside_s < scale.first_s) | (beside_s > scale.last_s)
    beside_s = np.where(outside, rt_s[:, None] - shifts_s, beside_s)
    return np.where(lent, np.take_along_axis(chosen_s, steps % lent.clip(1), axis=1), beside_s)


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
