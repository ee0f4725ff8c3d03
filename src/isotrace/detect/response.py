"""Learning how the instrument distorts isotope patterns, from the run's clearest envelopes."""

import numpy as np

from isotrace.chemistry.averagine import averagine_patterns
from isotrace.core.run import Run
from isotrace.detect.envelopes import Scope, find_envelopes
from isotrace.detect.instrument import Instrument
from isotrace.detect.ion_map import index_strip
from isotrace.detect.patterns import Response, pattern_table
from isotrace.detect.readings import SURE_SCORE
from isotrace.detect.traces import find_elution_peaks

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
