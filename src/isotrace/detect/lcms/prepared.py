"""A run made ready for searching: centroided, steadied, and with what was learned of it.

Detection, quality, pairs and extraction all look at this one view, so that their masses and
quantities are on one scale. Faults that cannot be mended, and would make quantities wrong, become
warnings.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import averagine_patterns
from isotrace.core.arrays import Floats
from isotrace.core.run import Run, times_with_signal
from isotrace.core.settings import DetectSettings
from isotrace.detect.lcms.charges import HIGHEST_PROBED
from isotrace.detect.lcms.envelopes import Scope, find_envelopes
from isotrace.detect.lcms.instrument import (
    Instrument,
    learn_instrument,
    nearest_points,
    scan_interval_s,
)
from isotrace.detect.lcms.ion_map import index_strip
from isotrace.detect.lcms.patterns import Patterns, Response, pattern_table
from isotrace.detect.lcms.readings import SURE_SCORE
from isotrace.detect.lcms.traces import find_elution_peaks
from isotrace.signal.centroid import centroid
from isotrace.signal.grid import mz_limits
from isotrace.signal.peak_widths import spectrum_kind

FEWEST_SCANS = 3

CLIPPED_POINTS = 10
PAUSE_INTERVALS = 10
PAUSE_WIDTHS = 2
SHOWN_PAUSES = 3

# A pilot search of the clearest envelopes shows how the instrument distorts isotope patterns.
PILOT_POINTS = 300_000
PILOT_WIDTHS = 6
PILOT_SEEDS = 3000
PILOT_SCOPE = Scope(2, 4, decoys=0)  # singly charged ions are often not peptides
PRIOR_ENVELOPES = 15  # the default response counts as this many

# A run is searched in overlapping m/z strips, which bounds memory and lets threads share the work.
POINTS_PER_STRIP = 1_000_000
NARROWEST_STRIP_MZ = 56.0  # with a margin, leaves room for the decoys
MARGIN_MZ = 4.5  # the length of a strong singly charged envelope
EDGE_MZ = 0.002
MOST_STRAYS, COMPANY_MZ, FAR_SHARE = 20, 1.1, 0.25
LONGEST_SPAN = 5.0  # in usual scan intervals; a longer wait is a pause, not signal

# Jitter and interleaving show in how the strong peaks of one scan recur in the following ones.
SAMPLED_SCANS = 80
STRONG_POINTS = 60
FEWEST_PAIRS = 12
REACH_PPM = 60.0
HEIGHT_FACTOR = 3.0  # a peak that changes more than this between scans is another one
LEAST_JITTER_PPM = 1.0
JITTER_SCANS = 41  # slower changes are drift, which traces follow and alignment removes
LONGEST_CYCLE = 6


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
    return PreparedRun(run.name, maps, accounts, run.warnings)


def mz_range(run: Run) -> tuple[float, float]:
    """Bounds that hold every point strictly inside, but for a few lone ones far from the rest.

    Those can be part of no feature, yet would coarsen the index and move the decoys.
    """
    low, high = mz_limits(run)
    inner_low, inner_high = _first_in_company(run, 1), _first_in_company(run, -1)
    far = FAR_SHARE * (inner_high - inner_low)
    if far > MARGIN_MZ:
        low = inner_low if inner_low - low > far else low
        high = inner_high if high - inner_high > far else high
    return float(low) - EDGE_MZ, float(high) + EDGE_MZ


def _first_in_company(run: Run, way: int) -> float:
    """From the low end (1) or the high one (-1): the first m/z with another an isotope near."""
    filled = np.flatnonzero(np.diff(run.offsets))
    ends = run.mz[run.offsets[filled] if way > 0 else run.offsets[filled + 1] - 1]
    scans = filled[np.argsort(way * ends)[:MOST_STRAYS]]
    outermost = np.concatenate([run.scan(scan)[0][::way][:MOST_STRAYS] for scan in scans])
    outermost = np.sort(outermost)[::way][:MOST_STRAYS]
    near = np.flatnonzero(abs(np.diff(outermost)) < COMPANY_MZ)
    return float(outermost[near[0] if len(near) else 0])


def strip_edges(run: Run) -> list[float]:
    """They depend on the data alone, so no result depends on the number of workers."""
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
    run, jitter_ppm = _remove_jitter(_centroided(run, settings, account, workers))
    instrument, assumed = learn_instrument(run, settings)
    width_s = instrument.width_scans * scan_interval_s(run)
    account.warnings += _check_scans(run, width_s) + assumed
    bounds = mz_range(run)
    response = _learn_response(run, instrument, bounds)
    account.summary |= {
        "centroids": len(run.mz),
        "first_rt_s": round(float(run.rt_s[0]), 3),
        "last_rt_s": round(float(run.rt_s[-1]), 3),
        "jitter_removed_ppm": round(jitter_ppm, 2),
        "tolerance_ppm": round(instrument.tolerance_ppm, 2),
        "peak_width_s": round(width_s, 2),
        "isotope_contrast": round(response.contrast, 3),
    }
    return ChannelMap(run, instrument, pattern_table(HIGHEST_PROBED * bounds[1], response))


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


def _remove_jitter(run: Run) -> tuple[Run, float]:
    """The run less any jumps of its calibration from scan to scan, and their size in ppm.

    A steady run comes back as it is, with 0.
    """
    sample = [_moves_ppm(run, scan, scan + 1) for scan in _sample_scans(run, 1)]
    sample = [moves for moves in sample if len(moves) >= FEWEST_PAIRS]
    if len(sample) < FEWEST_PAIRS:
        return run, 0.0
    common = np.median([abs(np.median(moves)) for moves in sample])
    own = np.median([np.median(abs(moves - np.median(moves))) for moves in sample])
    if common < max(LEAST_JITTER_PPM, own):
        return run, 0.0

    position, known = np.zeros(run.scan_count), int(np.argmax(np.diff(run.offsets) > 0))
    for scan in range(known + 1, run.scan_count):
        moves = _moves_ppm(run, known, scan)
        position[scan] = position[known]
        if len(moves) >= FEWEST_PAIRS:
            position[scan] += np.median(moves)
        if len(moves) >= FEWEST_PAIRS or scan - known > LONGEST_CYCLE:
            known = scan
    window = np.hanning(JITTER_SCANS)
    padded = np.pad(position, JITTER_SCANS // 2, "reflect")
    jitter = position - np.convolve(padded, window / window.sum(), "valid")
    mz = np.repeat(1 - 1e-6 * jitter, np.diff(run.offsets))
    mz *= run.mz
    return replace(run, mz=mz), float(jitter.std())


def _check_scans(run: Run, peak_width_s: float) -> list[str]:
    """On a centroided run."""
    warnings = []
    if _looks_interleaved(run):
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


def _looks_interleaved(run: Run) -> bool:
    """Whether scans resemble a later one far more than the next, as when m/z windows take turns."""
    scans = _sample_scans(run, LONGEST_CYCLE)
    recurring = [
        sum(len(_moves_ppm(run, scan, scan + lag)) for scan in scans)
        for lag in range(1, LONGEST_CYCLE + 1)
    ]
    return max(recurring[1:]) > 2 * recurring[0] + 3 * FEWEST_PAIRS


def _sample_scans(run: Run, room: int) -> list[int]:
    # At random, as an even stride could fall in step with the method.
    scans = np.random.default_rng(0).permutation(max(run.scan_count - room, 0))
    return [int(scan) for scan in scans[:SAMPLED_SCANS]]


def _moves_ppm(run: Run, scan: int, later: int) -> Floats:
    """How far each strong peak that recurs has moved."""
    (mz, heights), (later_mz, later_heights) = run.scan(scan), run.scan(later)
    if not len(later_mz):
        return np.empty(0)
    strong = np.arange(len(heights))
    if len(heights) > STRONG_POINTS:
        strong = np.argpartition(heights, -STRONG_POINTS)[-STRONG_POINTS:]
    partner = nearest_points(later_mz, mz[strong])
    moves = 1e6 * (later_mz[partner] / mz[strong] - 1)
    alike = abs(np.log(later_heights[partner]) - np.log(heights[strong])) < np.log(HEIGHT_FACTOR)
    return moves.compress(alike & (abs(moves) < REACH_PPM))


def _learn_response(run: Run, instrument: Instrument, mz_range: tuple[float, float]) -> Response:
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
