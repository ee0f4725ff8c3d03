"""Ions as running means of their features, and the linking of one run's features to them.

A feature is compared with an ion's mean, never with a single member, so ions cannot creep.
"""

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.settings import MatchSettings
from isotrace.match.align.alignment import Alignment
from isotrace.match.align.anchors import disagree
from isotrace.match.align.points import UNIDENTIFIED, Lookup, Points, mass_key, one_to_one
from isotrace.match.align.scatter import reaches, within_tolerance
from isotrace.match.ions.neighbours import WHOLE

CUT_WEIGHT = 1 / 16  # Of a cut peak in its ion's times. A power of two leaves a lone one exact.
SLICE_REACHES = 3.0
OVERLAP_COST = 1.5
INTENSITY_SIGMA = 0.7  # In natural log.
MOST_INTENSITY_COST = 3.0  # Beyond a tenfold change, a larger one costs no more.
SAME_PEPTIDE_GAIN = 10.0  # Outweighs an error of about six standard deviations.

_COUNT, _MZ, _LOG_INTENSITY, _LEVEL, _WEIGHT, _RT, _START, _END, _BLUR = range(9)
_CHARGE, _CHANNEL, _PEPTIDE, _IDENTIFIED = range(4)


class Consensus:
    """The ions of a group of runs, on the common scales."""

    def __init__(self, fraction_reach: int) -> None:
        self._reach = fraction_reach
        self._size = 0
        self._sums = np.zeros((0, _BLUR + 1))
        self._kind = np.zeros((0, _IDENTIFIED + 1), np.int32)
        self._fractions = np.zeros((0, 2), np.float32)  # The first and last that held the ion.
        self._key = np.zeros(0)
        self._blurs_s = (np.inf, 0.0)  # The least and the most.
        # Most ions of a cohort are seen once and never change, so they are seldom sorted.
        self._settled: Lookup | None = None
        self._changed = np.zeros(0, np.bool_)

    def add(self, placed: Points, ions: Ints, fraction: float = WHOLE) -> Ints:
        """Put features into these ions, or into new ones where -1. Returns each feature's ion."""
        new = ions < 0
        fresh = np.arange(self._size, self._size + new.sum())
        self._size += len(fresh)
        if self._size > len(self._key):
            self._sums = np.pad(self._sums, ((0, self._size), (0, 0)))
            self._kind = np.pad(self._kind, ((0, self._size), (0, 0)))
            self._fractions = np.pad(self._fractions, ((0, self._size), (0, 0)))
            self._changed = np.pad(self._changed, (0, self._size))
            self._key = np.pad(self._key, (0, self._size))
        ions = ions.copy()
        ions[new] = fresh
        self._changed[ions] = True
        least_s, most_s = self._blurs_s
        self._blurs_s = placed.blur_s.min(initial=least_s), placed.blur_s.max(initial=most_s)
        self._kind[ions, :_PEPTIDE] = np.column_stack([placed.charge, placed.channel])
        named = placed.peptide != UNIDENTIFIED
        self._kind[ions[named], _PEPTIDE] = placed.peptide[named]
        self._kind[ions[named], _IDENTIFIED] += 1
        self._fractions[ions[self._sums[ions, _COUNT] == 0]] = WHOLE
        if not np.isnan(fraction):
            first, last = self._fractions[ions].T
            self._fractions[ions] = np.c_[np.fmin(first, fraction), np.fmax(last, fraction)]
        sums = self._sums.take(ions, 0) + _terms(placed)
        self._sums[ions] = sums
        self._key[ions] = mass_key(sums[:, _MZ] / sums[:, _COUNT], placed.charge, placed.channel)
        return ions

    def link(
        self, placed: Points, alignment: Alignment, settings: MatchSettings, fraction: float = WHOLE
    ) -> Ints:
        """The likeliest ion of each feature, or -1; no ion is given twice."""
        scatter, max_distance = alignment.scatter, alignment.max_distance
        left, ion = self._near(
            placed, *reaches(placed, self._blurs_s, scatter, max_distance, settings)
        )
        partners, own = self._points(ion), placed.peptide[left]
        errors = scatter.errors(placed, left, partners, np.arange(len(ion)))
        allowed = within_tolerance(errors, max_distance, settings)
        allowed &= self._borders(ion, fraction) & ~disagree(own, partners.peptide)
        same = (own == partners.peptide) & (own != UNIDENTIFIED)
        allowed[same] = within_tolerance(errors.take(same), np.inf, settings)

        kept = np.flatnonzero(allowed)
        kept = kept[np.lexsort((ion[kept], partners.key[kept], left[kept]))]  # Settles ties.
        left, ion = left[kept], ion[kept]
        cost = errors.take(kept).misfit() + _preference(placed.take(left), partners.take(kept))
        chosen = one_to_one(left, ion, cost - SAME_PEPTIDE_GAIN * same[kept])
        ions = np.full(len(placed), -1)
        ions[left[chosen]] = ion[chosen]
        return ions

    def relink(
        self,
        placed: Points,
        ions: Ints,
        alignment: Alignment,
        settings: MatchSettings,
        fraction: float = WHOLE,
    ) -> Ints:
        """Take a run out and link it again, now that the ions know all the other runs."""
        self._sums[ions] -= _terms(placed)
        self._kind[ions[placed.peptide != UNIDENTIFIED], _IDENTIFIED] -= 1
        self._changed[ions] = True
        emptied = self._sums[ions, _COUNT] == 0
        self._sums[ions[emptied]] = 0
        linked = self.link(placed, alignment, settings, fraction)
        return self.add(placed, np.where((linked < 0) & emptied, ions, linked), fraction)

    def template(self, most: int, fraction: float = WHOLE) -> Points:
        """The best attested ions within reach of a fraction, ascending in key."""
        ions = np.flatnonzero(self._borders(np.arange(self._size), fraction))
        merit = (self._sums[: self._size, _LEVEL] + self._kind[: self._size, _IDENTIFIED])[ions]
        if len(ions) > most:
            ions = ions[merit >= np.partition(merit, -most)[-most]]
        return self._points(ions[np.argsort(self._key[ions], kind="stable")])

    def _near(self, placed: Points, reach_ppm: Floats, reach_s: Floats) -> tuple[Ints, Ints]:
        """All pairs of a feature and an ion within reach."""
        changed, slice_s = np.flatnonzero(self._changed), SLICE_REACHES * float(np.median(reach_s))
        # At this size, sorting the changed ions costs as much as sorting all does between times.
        if len(changed) > 2 * len(placed) + np.sqrt(self._size * len(placed)):
            self._settled, changed = self._lookup(np.arange(self._size), slice_s), changed[:0]
            self._changed[:] = False
        query = placed.key, placed.rt_s, reach_ppm, reach_s
        left, ion = self._lookup(changed, slice_s).near(*query)
        if self._settled:
            more_left, more_ion = self._settled.near(*query)
            valid = ~self._changed[more_ion]
            left, ion = np.append(left, more_left[valid]), np.append(ion, more_ion[valid])
        return left, ion

    def _lookup(self, ions: Ints, slice_s: float) -> Lookup:
        ions = ions[self._sums[ions, _COUNT] > 0]
        rt_s = self._sums[ions, _RT] / self._sums[ions, _WEIGHT]
        return Lookup(ions, self._key[ions], rt_s, slice_s)

    def _borders(self, ions: Ints, fraction: float) -> Bools:
        if np.isnan(fraction):
            return np.ones(len(ions), np.bool_)
        first, last = self._fractions.take(ions, 0).T
        distant: Bools = (fraction < first - self._reach) | (fraction > last + self._reach)
        return ~distant

    def _points(self, ions: Ints) -> Points:
        # For rows of a table, `take` is several times as fast as an index.
        sums, kind = self._sums.take(ions, 0).T, self._kind.take(ions, 0).T.astype(np.int64)
        count, weight = sums[_COUNT], sums[_WEIGHT]
        return Points(
            mz=sums[_MZ] / count,
            charge=kind[_CHARGE],
            channel=kind[_CHANNEL],
            rt_s=sums[_RT] / weight,
            start_s=sums[_START] / weight,
            end_s=sums[_END] / weight,
            blur_s=sums[_BLUR] / weight,
            cut=weight == CUT_WEIGHT * count,
            log_intensity=sums[_LOG_INTENSITY] / count,
            level=sums[_LEVEL] / count,
            count=count,
            peptide=np.where(kind[_IDENTIFIED] > 0, kind[_PEPTIDE], UNIDENTIFIED),
        )


def time_weights(points: Points) -> Floats:
    return np.where(points.cut, CUT_WEIGHT, 1.0)


def _terms(points: Points) -> Floats:
    weight = time_weights(points)
    times = (weight * t for t in (points.rt_s, points.start_s, points.end_s, points.blur_s))
    return np.column_stack(
        [points.count, points.mz, points.log_intensity, points.level, weight, *times]
    )


def _preference(features: Points, ions: Points) -> Floats:
    """A cost that chooses among neighbours, but never forbids a link."""
    shared_s = np.minimum(features.end_s, ions.end_s) - np.maximum(features.start_s, ions.start_s)
    joint_s = np.maximum(features.end_s, ions.end_s) - np.minimum(features.start_s, ions.start_s)
    overlap = shared_s.clip(0) / np.maximum(joint_s, features.blur_s)
    change = (features.log_intensity - ions.log_intensity) / INTENSITY_SIGMA
    intensity = np.minimum(2 * np.log1p(change**2 / 3), MOST_INTENSITY_COST)
    # Favouring ions seen often keeps a stray feature from splitting its ion in two.
    cost: Floats = intensity - OVERLAP_COST * overlap - np.log(ions.count)
    return cost
