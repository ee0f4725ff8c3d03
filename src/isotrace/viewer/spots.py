"""The spectrum of one MALDI fraction, with its baseline and the envelopes that were accepted."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.core.errors import FormatError, InputError
from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum.default import default_peaks
from isotrace.detect.maldi.spectrum.profile import Profile, UnusableSpectrumError, as_profile
from isotrace.detect.maldi.spectrum.published import published_peaks
from isotrace.detect.maldi.spectrum.shape import learn_shape
from isotrace.formats.spectra.maldi import SpectrumSource, spectrum_loaders
from isotrace.signal.baselines import baseline_of_minima
from isotrace.signal.wavelets import daubechies, denoise
from isotrace.viewer.folder import Folder, Record, Unknown
from isotrace.viewer.signal import SignalLibrary
from isotrace.viewer.species import UNLABELLED, Species
from isotrace.viewer.traces import MARGIN_DA, compare_envelopes, expected_envelope

DRAWN_STRETCHES = 2000
TOP_WITHIN_DA = 0.15
_CACHED_SPECTRA = 16


class Spectrum(NamedTuple):
    mz: Floats
    """Calibrated, as in the tables."""
    intensity: Floats
    baseline: Floats
    peaks: list[Record]


class Spots:
    def __init__(self, folder: Folder, library: SignalLibrary) -> None:
        self._folder, self._library = folder, library
        self._spectrum = lru_cache(_CACHED_SPECTRA)(self._read)

    def view(self, run: str, fraction: int, low_mz: float, high_mz: float) -> Record:
        """Thinned to what a screen can show, with every top and valley kept."""
        spectrum = self._spectrum(run, fraction)
        first, last = np.searchsorted(spectrum.mz, [low_mz, high_mz])
        first, last = max(first - 1, 0), last + 1
        drawn = first + _extremes(spectrum.intensity[first:last])
        envelopes = []
        for peak in spectrum.peaks:
            mz, shares = expected_envelope(peak["mz"], 1)
            if mz[-1] >= low_mz and mz[0] <= high_mz:
                floor = np.interp(mz, spectrum.mz, spectrum.baseline)
                heights = _heights(spectrum, mz)
                tops = floor + shares * (shares @ heights) / (shares @ shares)
                drawn_at = {"isotopes": mz, "tops": tops, "floor": floor}
                envelopes.append(peak | drawn_at | {"tallest": (floor + heights).max()})
        return {
            "mz": spectrum.mz[drawn],
            "intensity": spectrum.intensity[drawn],
            "baseline": spectrum.baseline[drawn],
            "envelopes": envelopes,
        }

    def envelope(self, species: Species, run: str) -> Record:
        """In the fraction where the ion is strongest, or else where it was expected."""
        sighting, fractions = species.sightings[run], self._folder.fractions(run).to_dicts()
        usable = [row for row in fractions if not row["problem"]] or fractions
        fraction = min(usable, key=lambda row: abs(row["rt_s"] - sighting.rt_s))["fraction"]
        for peak in sighting.peaks.values():
            for feature in self._folder.rows("features", run=run, feature=peak["feature"]):
                fraction = feature["best_fraction"]
        spectrum = self._spectrum(run, fraction)
        mz, shares = expected_envelope(sighting.mz[UNLABELLED], 1)
        forms = compare_envelopes({UNLABELLED: (mz, shares)}, partial(_heights, spectrum))
        span = mz[0] - 2 * MARGIN_DA, mz[-1] + MARGIN_DA
        scan = self.view(run, fraction, *span) | {"fraction": fraction}
        return {"forms": forms, "scan": scan, "span": span}

    def _read(self, run: str, fraction: int) -> Spectrum:
        rows = self._folder.fractions(run).filter(fraction=fraction).to_dicts()
        if not rows:
            raise Unknown(f"there is no fraction {fraction}")
        source = self._library.spots(run).get(rows[0]["spectrum"])
        if source is None:
            raise InputError(f"{run}, fraction {fraction}", "it has no spectrum", "Choose another")
        profile = _load(source)
        peaks = self._folder.scan("fraction_peaks").filter(run=run, fraction=fraction).sort("mz")
        raw_mz = pl.col("mz") / (1 + 1e-6 * pl.col("correction_ppm"))
        table = peaks.with_columns(raw_mz=raw_mz).collect()
        mz = profile.mz
        if len(table):
            mz = mz * (1 + 1e-6 * np.interp(mz, table["raw_mz"], table["correction_ppm"]))
        listed = table.select("mz", "signal_to_noise", "q_value", "feature", "discarded").to_dicts()
        baseline = _baseline(profile, self._folder.settings.peaks) * profile.unit
        return Spectrum(mz, profile.signal.astype(np.float64) * profile.unit, baseline, listed)


def _load(source: SpectrumSource) -> Profile:
    try:
        return as_profile(*dict(spectrum_loaders([source]))[0]())
    except FormatError as error:
        raise InputError(source.path, error.cause, error.remedy) from error
    except UnusableSpectrumError as error:
        cause, _, remedy = str(error).rpartition(". ")
        raise InputError(source.path, cause, remedy) from error


def _baseline(profile: Profile, settings: PeakSettings) -> Floats:
    """The one that the method took off. It returns only what lies above, cut off at zero."""
    signal = profile.signal
    try:
        shape = learn_shape(profile)
    except UnusableSpectrumError:
        return np.asarray(baseline_of_minima(profile.mz, signal, settings.baseline_window_da, 0.5))
    if settings.method == "published":
        above = published_peaks(profile, shape, settings).corrected
        signal, _ = denoise(
            signal, daubechies(4), settings.wavelet_levels, settings.wavelet_threshold
        )
    else:
        above = default_peaks(profile, shape, settings).corrected
    known = above > 0
    if not known.any():
        return signal.astype(np.float64)
    return np.asarray(np.interp(profile.mz, profile.mz[known], (signal - above)[known]))


def _heights(spectrum: Spectrum, mz: Floats) -> Floats:
    """Above the baseline, of the tallest point near each m/z."""
    lows, highs = np.searchsorted(spectrum.mz, [mz - TOP_WITHIN_DA, mz + TOP_WITHIN_DA])
    near = map(slice, lows, highs)
    return np.array([(spectrum.intensity[s] - spectrum.baseline[s]).max(initial=0) for s in near])


def _extremes(values: Floats) -> Ints:
    """The places of the lowest and the highest value in each stretch."""
    length = len(values) // DRAWN_STRETCHES
    if length < 3:
        return np.arange(len(values))
    stretches = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    return np.unique([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
