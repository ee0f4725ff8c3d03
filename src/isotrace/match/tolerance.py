"""Which pairs are close enough to link: by tolerances given, or by a limit learned from decoys."""

import numpy as np

from isotrace.core.arrays import Bools, Floats
from isotrace.core.match_settings import MatchSettings
from isotrace.match.points import UNIDENTIFIED, Points
from isotrace.match.scatter import TAIL_DEGREES, Errors, Scatter, rarity

MOST_SIGMAS = 12.0
# Space charge moves a few strong ions by many times the scatter of an FT instrument, but not by
# many times that of a TOF.
MASS_OUTLIER_PPM = 25.0
LEAST_MASS_SIGMAS = 5.0
LIMITS = np.arange(-16, 12, 0.25)  # Tried about the median doubt of the anchors.
WRONG_LINK_COST = 2  # In right links: a wrong number does more harm than an empty cell.
# Real neighbours, such as isomers, outnumber decoys. So the far tail must pay its way.
FAR_TAIL = 4.0
GAIN_PER_UNIT = 0.004  # The share of anchors that each further unit of doubt must win.


def widest_ppm(sigma_ppm: Floats | float) -> Floats:
    return np.minimum(
        MOST_SIGMAS * sigma_ppm, np.maximum(LEAST_MASS_SIGMAS * sigma_ppm, MASS_OUTLIER_PPM)
    )


def learn_most_doubt(errors: Errors, decoy: Bools) -> float:
    """The limit that wins most right links, less the cost of the wrong ones."""
    if decoy.all():
        return -np.inf
    doubt = errors.doubt()
    limits = np.median(doubt[~decoy]) + LIMITS
    targets = np.searchsorted(np.sort(doubt[~decoy]), limits)
    wrong = np.searchsorted(np.sort(doubt[decoy]), limits)
    price = np.floor(GAIN_PER_UNIT * (targets - wrong).max() * (LIMITS - FAR_TAIL).clip(0))
    merit = (targets - wrong) - WRONG_LINK_COST * wrong - price
    return float(limits[merit == merit.max()][-1])


def within_tolerance(errors: Errors, most_doubt: float, settings: MatchSettings) -> Bools:
    """A tolerance that is given alone decides on its dimension."""
    near_in_mass = abs(errors.ppm) <= (settings.tolerance_ppm or widest_ppm(errors.sigma_ppm))
    near_in_time = abs(errors.seconds) <= (settings.tolerance_s or MOST_SIGMAS * errors.sigma_s)
    if settings.tolerance_ppm and settings.tolerance_s:
        return near_in_mass & near_in_time
    if settings.tolerance_ppm:
        errors = errors._replace(ppm=np.zeros_like(errors.ppm))
    if settings.tolerance_s:
        errors = errors._replace(seconds=np.zeros_like(errors.seconds))
    return near_in_mass & near_in_time & (errors.doubt() <= most_doubt)


def reaches(
    placed: Points,
    blurs_s: tuple[float, float],
    scatter: Scatter,
    most_doubt: float,
    settings: MatchSettings,
) -> tuple[Floats, Floats]:
    """The ppm and seconds beyond which no partner with a blur in this range can be linked."""
    sigmas, sigma_ppm = np.full(len(placed), MOST_SIGMAS), scatter.largest_sigma_ppm()
    if not (settings.tolerance_ppm or settings.tolerance_s):
        least_doubt = np.log(scatter.least_area(placed, blurs_s[0])) + rarity(placed.level)
        # A feature may always join its own peptide, whatever the limit.
        sigmas = np.where(placed.peptide == UNIDENTIFIED, _sigmas(most_doubt - least_doubt), sigmas)
    reach_ppm = np.minimum(sigmas * sigma_ppm, widest_ppm(sigma_ppm))
    reach_s = sigmas * scatter.largest_sigma_s(placed, blurs_s[1])
    for reach, given in ((reach_ppm, settings.tolerance_ppm), (reach_s, settings.tolerance_s)):
        if given:
            reach[:] = given
    return reach_ppm, reach_s


def learned_tolerances(exact: Errors, most_doubt: float) -> tuple[Floats, Floats]:
    """How far each of these errorless pairs could stray in ppm alone, or in seconds alone."""
    sigmas = _sigmas(most_doubt - exact.doubt())
    return np.minimum(sigmas * exact.sigma_ppm, widest_ppm(exact.sigma_ppm)), sigmas * exact.sigma_s


def _sigmas(doubt: Floats) -> Floats:
    """The error in one dimension that adds this much doubt."""
    squared = TAIL_DEGREES * np.expm1(2 * doubt.clip(0) / (TAIL_DEGREES + 1))
    sigmas: Floats = np.sqrt(squared).clip(0, MOST_SIGMAS)
    return sigmas
