"""What a search for pairs knows beforehand. Times are scans.

- `Ions`: the features of one channel as arrays, with how precisely each is placed.
- `Offsets`: where a feature's partners could lie, at the label's offsets or at decoy ones.
- `Model`: how the members of a pair differ in this run; assumed, then learned from sure pairs.
"""

from collections.abc import Iterator
from itertools import combinations, count
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.ndimage import convolve

from isotrace.chemistry.labels import Label
from isotrace.chemistry.masses import CARBON_13_STEP, PEPTIDE_UNIT
from isotrace.core.arrays import MAD_TO_SIGMA, Floats, Ints
from isotrace.detect.lcms.patterns import MASS_STEP, Patterns
from isotrace.detect.lcms.prepared import ChannelMap, mz_range, scan_spans

Ions = NDArray[Any]  # of ION records
ION = np.dtype(
    [(name, "i8") for name in ("feature", "charge", "start", "end", "tail")]
    + [(name, "f8") for name in ("mz", "apex", "fwhm", "intensity", "height")]
    + [(name, "f8") for name in ("mz_sigma", "mz_reach", "apex_sigma", "crowding")]
)

# What averaging over scans does not remove.
LASTING_PPM = 0.5
LASTING_SHARE_OF_WIDTH, LASTING_SCANS = 0.08, 0.25
CUT_SHARE_OF_WIDTH = 0.25  # for a peak that the run's start or end cuts off
# An overlapping ion can drag a feature's m/z well beyond its scatter.
LEAST_REACH_PPM, REACH_TOLERANCES = 20.0, 1.5
CELL_MZ, CELL_WIDTHS = 25.0, 4.0
# Peptides fill only about a quarter of each unit of mass, and both offsets and decoys aim there.
CLUSTERING = 4.0
TAIL_SHARE = 0.005  # of the highest isotope
AREA_PER_HEIGHT_AND_WIDTH = 1.064

# A decoy adds whole peptide units to each step between channels, so that it lands where peptides
# occur, and one of these, so that it has a way past the differences that it must avoid.
DECOY_DEFECTS = (0.0, 0.03, -0.03, 0.06, -0.06)
CLEARANCE = 0.028
# Nearer decoys would lie on the highest isotopes of the true partner.
FEWEST_UNITS, MOST_UNITS_TRIED = 3, 60
# Ions that elute together for other reasons.
LOSSES = (17.0265, 18.0106, 27.9949)  # NH3, H2O, CO
ADDUCTS = (15.9949, 21.9819, 37.9559, 52.9115)  # O, Na, K, Fe
HOMOLOGUES = (14.0157, 28.0313, 42.0470, 56.0626, 44.0262)  # one to four CH2; polyethylene glycol
RELATED_DIFFERENCES = np.array(LOSSES + ADDUCTS + HOMOLOGUES)

# On reversed phase each deuterium makes a peptide elute earlier, here in peak widths.
USUAL_LEAD, USUAL_LEAD_SIGMA = 0.025, 0.025
LEAST_LEAD_SIGMA = 0.3  # of the lead: peptides differ in it
FURTHER_LABEL_ODDS = 0.4
# Related ions outnumber chance at their own differences, which decoys cannot show. The heavy form
# of one lysine and two arginines, for one, weighs as much as two more CH2.
RELATED_WITHIN, RELATED_ODDS = 0.003, 0.05
MOST_PRIOR_GAIN = 4.0  # so that an unlabelled series cannot teach the run to expect it
PRIOR_PAIRS = 8  # the assumptions count as this many
SCALE_RANGE = (0.5, 6.0)
WIDEST_ROUNDING = 0.05


class Offsets(NamedTuple):
    """One row for each search, shift and role. The last three fields have channel columns."""

    search: Ints
    """0 for the label itself, and from 1 for the decoy searches."""
    shift: Ints
    """Counts along `Label.shifts`."""
    labels: Ints
    role: Ints
    """The channel that the feature is taken to be."""
    masses: Floats
    """From the feature to each channel."""
    deuterium: Floats
    units: Floats
    """The label's own `masses`, rounded, so that its decoys are treated as it is."""


class Model(NamedTuple):
    log_prior: Floats
    """By shift: that a labelled feature is one given channel of such a pair."""
    lead: float
    """Scans gained per deuterium."""
    lead_sigma: float
    rounding: float
    """Da per label by which the label's mass may be off."""
    mz_scale: float = 1.0
    apex_scale: float = 1.0

    def lag(self, deuterium: Floats) -> tuple[Floats, Floats]:
        """How many scans later a partner with this much more deuterium comes, and how surely."""
        return -self.lead * deuterium, self.lead_sigma * abs(deuterium)


def describe_ions(features: pl.DataFrame, channel: ChannelMap) -> Ions:
    """In order of time. `height` is that of the highest isotope, in floors.

    `tail` is the last isotope that could hide the monoisotope of a weaker ion.
    `crowding` is the number of features of its charge per unit of m/z and scan, around each.
    """
    run, instrument, patterns = channel
    features = features.sort("rt_s", "mz", "charge", "feature")
    ions, scans = np.zeros(len(features), ION), np.arange(run.scan_count)
    for name in ("feature", "charge", "mz", "intensity"):
        ions[name] = features[name]
    ions["apex"] = np.interp(features["rt_s"], run.rt_s, scans)
    ions["start"] = np.interp(features["rt_start_s"], run.rt_s, scans).round()
    ions["end"] = np.interp(features["rt_end_s"], run.rt_s, scans).round()
    spans_s = np.concatenate([[0], np.cumsum(scan_spans(run))])
    span_s = (spans_s[ions["end"] + 1] - spans_s[ions["start"]]) / (ions["end"] + 1 - ions["start"])
    ions["fwhm"] = np.maximum(features["fwhm_s"].to_numpy() / span_s, 1.0)

    top_share = top_shares(patterns, ions["mz"] * ions["charge"])
    visible = patterns.shares >= TAIL_SHARE * patterns.shares.max(axis=1, keepdims=True)
    tails = visible.argmax(axis=1) + visible.sum(axis=1) - 1
    ions["tail"] = tails[_rows(patterns, ions["mz"] * ions["charge"])]
    floor = instrument.floors[ions["apex"].round().astype(np.int64)]
    strength = np.maximum(ions["intensity"] * top_share / (span_s * floor), 1.0)
    ions["height"] = strength / (AREA_PER_HEIGHT_AND_WIDTH * ions["fwhm"])

    mass, counting = instrument.noise.mass, instrument.noise.intensity.counting
    whole_mz = np.minimum(ions["mz"].astype(np.int64), len(instrument.units) - 1)
    unit = ions["mz"] * instrument.units[whole_mz]
    ions["mz_sigma"] = unit * np.sqrt(LASTING_PPM**2 + mass.base + mass.counting / strength)
    ions["mz_reach"] = np.maximum(
        ions["mz"] * LEAST_REACH_PPM * 1e-6, unit * REACH_TOLERANCES * instrument.tolerance_ppm
    )
    is_cut = np.minimum(ions["apex"], scans[-1] - ions["apex"]) < ions["fwhm"] / 2
    lasting = np.where(is_cut, CUT_SHARE_OF_WIDTH, LASTING_SHARE_OF_WIDTH)
    share_of_width = np.sqrt(lasting**2 + counting / strength)
    ions["apex_sigma"] = np.hypot(LASTING_SCANS, ions["fwhm"] * share_of_width)
    ions["crowding"] = _crowding(ions, channel)
    return ions


def list_offsets(label: Label, most_labels: int, searches: int) -> Offsets:
    shifts, channels = label.shifts(most_labels), np.arange(len(label.channels))
    masses = np.array([shift.masses for shift in shifts])
    deuterium = np.array([shift.deuterium for shift in shifts], np.float64)
    if label.rounding:
        deuterium = masses.round()  # as much as there could be; the run tells what it does
    taken = np.concatenate([_gaps(own) for own in masses] + [RELATED_DIFFERENCES])
    # A feature read one isotope off would meet its partner there.
    taken = np.concatenate([taken - CARBON_13_STEP, taken, taken + CARBON_13_STEP])
    by_search = np.repeat(masses[None], 1 + searches, axis=0)
    for shift, own in enumerate(masses):
        for number, decoy in zip(range(searches), _decoys(own, taken), strict=False):
            by_search[1 + number, shift] = decoy
    search, shift_of, role = np.indices((1 + searches, len(shifts), len(channels))).reshape(3, -1)
    return Offsets(
        search,
        shift_of,
        np.array([own.labels for own in shifts])[shift_of],
        role,
        by_search[search, shift_of] - by_search[search, shift_of, role][:, None],
        deuterium[shift_of] - deuterium[shift_of, role][:, None],
        (masses[shift_of] - masses[shift_of, role][:, None]).round(),
    )


def assume_model(label: Label, most_labels: int, width_scans: float) -> Model:
    shifts = label.shifts(most_labels)
    labels = np.array([shift.labels for shift in shifts])
    weights = FURTHER_LABEL_ODDS**labels / np.bincount(labels)[labels]
    gaps = np.array([shift.masses[-1] for shift in shifts])[:, None] - RELATED_DIFFERENCES
    weights[(abs(gaps).min(axis=1) < RELATED_WITHIN) & (labels > 1)] *= RELATED_ODDS
    return Model(
        np.log(weights / weights.sum() / len(label.channels)),
        0.0 if label.rounding else USUAL_LEAD * width_scans,
        USUAL_LEAD_SIGMA * width_scans,
        # Twice, since people also cut digits off.
        min(2 * label.rounding, WIDEST_ROUNDING),
    )


def learn_model(assumed: Model, ions: Ions, member: Ints, offset: Ints, offsets: Offsets) -> Model:
    """From pairs whose members are all features."""
    if not len(member):
        return assumed
    trust = len(member) / (len(member) + PRIOR_PAIRS)
    light, heavy, channels = ions[member[:, 0]], ions[member[:, -1]], member.shape[1]
    masses, deuterium = (
        values[offset, -1] - values[offset, 0] for values in (offsets.masses, offsets.deuterium)
    )
    mz_errors = heavy["mz"] - light["mz"] - masses / light["charge"]
    mz_scale = _scale(mz_errors / np.hypot(light["mz_sigma"], heavy["mz_sigma"]), trust)
    counts = np.bincount(offsets.shift[offset], minlength=len(assumed.log_prior))
    log_prior = np.log((1 - trust) * np.exp(assumed.log_prior) + trust * counts / member.size)
    log_prior = np.minimum(log_prior, assumed.log_prior + np.log(MOST_PRIOR_GAIN))
    model = assumed._replace(log_prior=log_prior, mz_scale=mz_scale)

    # With three channels the medium one may be the only one with deuterium.
    lags = heavy["apex"] - light["apex"]
    sigmas = np.hypot(light["apex_sigma"], heavy["apex_sigma"])
    if not deuterium.any():
        model = model._replace(apex_scale=_scale(lags / sigmas, trust))
        if channels == 2:
            return model
        lags = ions["apex"][member[:, 1]] - light["apex"]
        deuterium = offsets.deuterium[offset, 1] - offsets.deuterium[offset, 0]
    telling = deuterium > 0
    if not telling.any():
        return model
    leads = -lags[telling] / deuterium[telling]
    trust = len(leads) / (len(leads) + PRIOR_PAIRS)
    lead = float(np.median(leads))
    noise = float(np.median(sigmas[telling] / deuterium[telling]))
    variance = (MAD_TO_SIGMA * float(np.median(abs(leads - lead)))) ** 2 - noise**2
    sigma = float(np.sqrt(max(variance, (LEAST_LEAD_SIGMA * lead) ** 2)))
    return model._replace(
        lead=assumed.lead + trust * (lead - assumed.lead),
        lead_sigma=assumed.lead_sigma + trust * (sigma - assumed.lead_sigma),
    )


def top_shares(patterns: Patterns, masses: Floats) -> Floats:
    """The share of an envelope that its highest isotope holds."""
    return np.asarray(patterns.shares.max(axis=1)[_rows(patterns, masses)])


def _rows(patterns: Patterns, masses: Floats) -> Ints:
    return np.clip(masses / MASS_STEP, 0, len(patterns.shares) - 1).astype(np.int64)


def _crowding(ions: Ions, channel: ChannelMap) -> Floats:
    low, high = mz_range(channel.run)
    cell_scans = CELL_WIDTHS * channel.instrument.width_scans
    cell = (ions["charge"], _cells(ions["mz"] - low, CELL_MZ), _cells(ions["apex"], cell_scans))
    counts = np.zeros([axis.max(initial=0) + 1 for axis in cell])
    np.add.at(counts, cell, 1)
    near = convolve(counts, np.ones((1, 3, 3)), mode="constant")[cell]
    area = min(3 * CELL_MZ, high - low) * min(3 * cell_scans, channel.run.scan_count)
    return np.asarray(CLUSTERING * near / area)


def _cells(values: Floats, size: float) -> Ints:
    return np.maximum(values / size, 0).astype(np.int64)


def _gaps(masses: Floats) -> Floats:
    return np.array([upper - lower for lower, upper in combinations(masses, 2)])


def _decoys(masses: Floats, taken: Floats) -> Iterator[Floats]:
    """Wrong offsets near the right ones. If none is clear of `taken`, the rate errs high."""
    for units in count(FEWEST_UNITS):
        for defect in DECOY_DEFECTS:
            decoy = masses + (units * PEPTIDE_UNIT + defect) * np.arange(len(masses))
            if units > MOST_UNITS_TRIED or abs(_gaps(decoy)[:, None] - taken).min() > CLEARANCE:
                yield decoy
                break


def _scale(errors: Floats, trust: float) -> float:
    """The factor on the assumed scatter, given errors in units of it."""
    seen = np.clip(MAD_TO_SIGMA * np.median(abs(errors)), *SCALE_RANGE)
    return float(1 + trust * (seen - 1))
