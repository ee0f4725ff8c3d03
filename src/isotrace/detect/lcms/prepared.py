"""A run made ready for searching: centroided, with what was learned of the instrument.

Detection, quality, pairs and extraction all look at this one view, so that their masses and
quantities are on one scale.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.chemistry.isotopes import averagine_patterns
from isotrace.core.arrays import Floats
from isotrace.core.progress import Progress
from isotrace.core.run import Run, times_with_signal
from isotrace.core.settings import DetectSettings
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.envelopes import Scope, find_envelopes
from isotrace.detect.lcms.instrument import Instrument, learn_instrument, scan_interval_s
from isotrace.detect.lcms.ion_map import BLOCK_SCANS, index_strip
from isotrace.detect.lcms.patterns import Patterns, Response, pattern_table
from isotrace.detect.lcms.quantity import QUANTITY, quantify
from isotrace.detect.lcms.readings import SURE_SCORE
from isotrace.detect.lcms.traces import find_elution_peaks
from isotrace.signal.centroid import centroid
from isotrace.signal.recurrence import looks_interleaved, remove_jitter
from isotrace.signal.spectrum_kind import spectrum_kind

# Faults of a run that the detector cannot mend, and that would make its quantities wrong.


CLIPPED_POINTS = 10
PAUSE_INTERVALS = 10
PAUSE_WIDTHS = 2
SHOWN_PAUSES = 3


def check_saturation(run: Run) -> list[str]:
    """On the points as stored, since centroiding would blur a flat top."""
    top = run.intensity.max()
    scans = np.searchsorted(run.offsets, np.flatnonzero(run.intensity == top), "right")
    clipped = len(scans)
    if np.count_nonzero(np.diff(scans) <= 1) < CLIPPED_POINTS:  # a flat top lasts
        return []
    return [
        f"{clipped:,} points have the very same highest intensity ({top:.4g}), so the detector "
        "was saturated. The strongest ions are too low, and may yield false features. Inject less."
    ]


def check_scans(run: Run, peak_width_s: float) -> list[str]:
    """On a centroided run."""
    warnings = []
    if looks_interleaved(run):
        warnings.append(
            "MS1 scans of different kinds seem to take turns, as in BoxCar or SIM methods. "
            "isotrace treats them as one series, so intensities will be wrong. Convert the file "
            "with only the full scans."
        )
    gaps = np.diff(run.rt_s)
    longest = max(PAUSE_INTERVALS * float(np.median(gaps)), PAUSE_WIDTHS * peak_width_s)
    if len(pauses := np.flatnonzero(gaps > longest)):
        spans = [f"{run.rt_s[at]:.0f} s to {run.rt_s[at + 1]:.0f} s" for at in pauses]
        more = len(spans) - SHOWN_PAUSES
        shown = ", ".join(spans[:SHOWN_PAUSES]) + (f" and {more} more times" if more > 0 else "")
        warnings.append(
            f"There are no MS1 scans from {shown}. Ions that elute then are missing or too low."
        )
    return warnings


# Learning how the instrument distorts isotope patterns, from the run's clearest envelopes.


PILOT_POINTS = 300_000
PILOT_WIDTHS = 6
PILOT_SEEDS = 3000
PILOT_SCOPE = Scope(2, 4, decoys=0)  # singly charged ions are often not peptides
PRIOR_ENVELOPES = 15  # the default response counts as this many


def learn_response(run: Run, instrument: Instrument, mz_range: tuple[float, float]) -> Response:
    """Detect the strongest envelopes in the middle of the run, and compare them with theory."""
    usual = Response()
    scans = _middle_scans(run, instrument)
    pilot = instrument._replace(floors=instrument.floors[scans])
    ions = index_strip(run, *mz_range, scans)
    peaks = find_elution_peaks(ions, pilot)
    peaks = peaks[np.argsort(-peaks["height"], kind="stable")[:PILOT_SEEDS]]
    patterns = pattern_table(PILOT_SCOPE.max_charge * mz_range[1], usual)
    found = find_envelopes(ions, pilot, patterns, peaks, PILOT_SCOPE)
    found = found[(found["score"] >= SURE_SCORE) & (found["position"] == 0)]
    found = found[found["next_ratio"] > 0]
    theory = averagine_patterns(found["mz"] * found["charge"], 2)
    log_ratio = np.log(theory[:, 1] / theory[:, 0])
    telling = log_ratio < -0.3  # near a ratio of 1, every contrast gives the same
    if not telling.any():
        return usual
    contrast = np.median(np.log(found["next_ratio"][telling]) / log_ratio[telling])
    step = np.median(found["next_error"] * found["charge"])
    trust = telling.sum() / (telling.sum() + PRIOR_ENVELOPES)
    return Response(
        float(np.clip(usual.contrast + trust * (contrast - usual.contrast), 0.8, 1.5)),
        float(np.clip(usual.extra_step + trust * step, -0.0003, 0.0005)),
    )


def _middle_scans(run: Run, instrument: Instrument) -> slice:
    half = len(run.mz) // 2
    first, middle, stop = np.searchsorted(
        run.offsets, [half - PILOT_POINTS // 2, half, half + PILOT_POINTS // 2]
    )
    reach = int(PILOT_WIDTHS * instrument.width_scans / 2)
    return slice(max(min(first, middle - reach), 0), min(max(stop, middle + reach), run.scan_count))


# Searching a run in overlapping m/z strips, which bounds memory and lets threads share the work.
#
# The strips depend on the data alone, so the result does not depend on the number of workers.


POINTS_PER_STRIP = 1_000_000
NARROWEST_STRIP_MZ = 56.0  # with a margin, leaves room for the decoys
MARGIN_MZ = 4.5  # the length of a strong singly charged envelope
EDGE_MZ = 0.002
LONGEST_SPAN = 5.0  # in usual scan intervals; a longer wait is a pause, not signal


class Found(NamedTuple):
    envelopes: NDArray[Any]
    quantities: NDArray[Any]
    """One per envelope; zeros for decoys."""
    elution_peaks: int


def mz_range(run: Run) -> tuple[float, float]:
    """Bounds that hold every point strictly inside."""
    filled = np.flatnonzero(np.diff(run.offsets))
    low, high = run.mz[run.offsets[filled]].min(), run.mz[run.offsets[filled + 1] - 1].max()
    return float(low) - EDGE_MZ, float(high) + EDGE_MZ


def search_strips(
    run: Run,
    instrument: Instrument,
    patterns: Patterns,
    scope: Scope,
    workers: int | None,
    progress: Progress,
) -> Found:
    """All target and decoy envelopes of a centroided run, with the targets quantified."""
    edges, spans_s = strip_edges(run), scan_spans(run)

    def search(strip: int) -> Found:
        low, high = edges[strip], edges[strip + 1]
        ions = index_strip(run, max(low - MARGIN_MZ, edges[0]), min(high + MARGIN_MZ, edges[-1]))
        peaks = find_elution_peaks(ions, instrument)
        envelopes = find_envelopes(ions, instrument, patterns, peaks, scope)
        own_peaks = np.count_nonzero((peaks["mz"] >= low) & (peaks["mz"] < high))
        del peaks
        envelopes = envelopes.take(np.lexsort((envelopes["mz"], envelopes["start"] // BLOCK_SCANS)))
        quantities, targets = np.zeros(len(envelopes), QUANTITY), ~envelopes["decoy"]
        quantities[targets] = quantify(ions, instrument, patterns, envelopes[targets], spans_s)
        own = (envelopes["mz"] >= low) & (envelopes["mz"] < high)
        return Found(envelopes[own], quantities[own], int(own_peaks))

    strips = map_in_threads(search, range(len(edges) - 1), workers, progress)
    envelopes, quantities, peaks = zip(*strips, strict=True)
    return Found(np.concatenate(envelopes), np.concatenate(quantities), sum(peaks))


def strip_edges(run: Run) -> list[float]:
    low, high = mz_range(run)
    strips = round(len(run.mz) / POINTS_PER_STRIP)
    edges = [low]
    if strips > 1:
        sample = run.mz[:: len(run.mz) // 50_000 + 1]
        for edge in np.quantile(sample, np.arange(1, strips) / strips):
            if min(edge - edges[-1], high - edge) >= NARROWEST_STRIP_MZ:
                edges.append(float(edge))
    return [*edges, high]


def scan_spans(run: Run) -> Floats:
    """The time that each scan stands for: half the way to each neighbour."""
    gaps = np.minimum(np.diff(run.rt_s), LONGEST_SPAN * scan_interval_s(run))
    return np.convolve(np.pad(gaps, 1, "edge"), [0.5, 0.5], "valid")


FEWEST_SCANS = 3


class ChannelMap(NamedTuple):
    """The centroids of one channel."""

    run: Run
    instrument: Instrument
    patterns: Patterns


@dataclass
class Account:
    """What was learned of a channel, and what had to be assumed."""

    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class PreparedRun:
    name: str
    maps: dict[str, ChannelMap]
    """By channel label. A channel with too few scans has none."""
    accounts: dict[str, Account]
    """By channel label, for every channel."""
    warnings: tuple[str, ...] = ()
    """Those that concern the whole run."""


def prepare_run(run: Run, settings: DetectSettings, workers: int | None = None) -> PreparedRun:
    maps, accounts = {}, {channel.label: Account() for channel in run.channels}
    for index, (label, account) in enumerate(accounts.items()):
        if ready := _prepare_channel(run.channel_run(index), settings, account, workers):
            maps[label] = ready
    return PreparedRun(run.name, maps, accounts)


def _prepare_channel(
    run: Run, settings: DetectSettings, account: Account, workers: int | None
) -> ChannelMap | None:
    account.summary |= {"scans": run.scan_count, "points": len(run.mz)}
    times = times_with_signal(run)
    if times < FEWEST_SCANS:
        account.warnings.append(
            f"No features: an elution peak needs MS1 signal at {FEWEST_SCANS} or more times, "
            f"and this run has it at {times}."
        )
        return None
    account.warnings += check_saturation(run)
    run, jitter_ppm = remove_jitter(_centroided(run, settings, account, workers))
    instrument, assumed = learn_instrument(run, settings)
    width_s = instrument.width_scans * scan_interval_s(run)
    account.warnings += check_scans(run, width_s) + assumed
    bounds = mz_range(run)
    response = learn_response(run, instrument, bounds)
    account.summary |= {
        "centroids": len(run.mz),
        "first_rt_s": round(float(run.rt_s[0]), 3),
        "last_rt_s": round(float(run.rt_s[-1]), 3),
        "jitter_removed_ppm": round(jitter_ppm, 2),
        "tolerance_ppm": round(instrument.tolerance_ppm, 2),
        "peak_width_s": round(width_s, 2),
        "isotope_contrast": round(response.contrast, 3),
    }
    return ChannelMap(run, instrument, pattern_table(settings.max_charge * bounds[1], response))


def _centroided(run: Run, settings: DetectSettings, account: Account, workers: int | None) -> Run:
    width = spectrum_kind(run, settings.spectra).width
    account.summary["spectra"] = kind = "centroid" if width is None else "profile"
    if settings.spectra == "profile" and width is None:
        account.warnings.append("No peak spans several points, so the spectra count as centroids.")
    elif settings.spectra == "auto" and run.declared_profile not in (None, width is not None):
        account.warnings.append(
            f"The spectra look like {kind} data and were treated so, though the file says "
            "otherwise. Set detect.spectra to overrule this."
        )
    if width is None:
        return run
    account.summary["resolution"] = round(width.mz / width.fwhm)
    return centroid(run, width, workers)
