"""What both simulators draw: tryptic peptides of random proteins, and their elution.

A chromatographic peak is an exponentially modified Gaussian.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import log_ndtr

from isotrace.chemistry.digestion import RESIDUE_PERCENT
from isotrace.core.arrays import Floats, Ints

PROTEIN_LENGTHS = (80, 400)
SHORTEST_PEPTIDE, LONGEST_PEPTIDE = 7, 40
MISSED_CLEAVAGE_CHANCE = 0.15
CARRY_OVER_CHANCE = 0.03

SEQUENCE = pl.col("peptide").str.replace_all(r"\[[^]]*\]-?", "")  # without modifications
_TRYPSIN_SITE = re.compile(r"[KR](?=[^P])")

# Tailing is the time constant of the tail over the sigma of the Gaussian.
LEAST_TAILING, MOST_TAILING = 0.2, 3.0
TYPICAL_TAILING, TAILING_LOG_SD = 1.0, 0.45
WIDTH_LOG_SD = 0.25
BORDER_HEIGHT = 0.01


class _Landmarks(NamedTuple):
    """Times on a peak whose Gaussian has centre 0 and sigma 1."""

    start: Floats
    apex: Floats
    end: Floats
    fwhm: Floats


@dataclass(frozen=True)
class Elution:
    """Peaks of unit area."""

    centre_s: Floats
    sigma_s: Floats
    tailing: Floats

    @classmethod
    def from_apex(cls, apex_s: Floats, fwhm_s: Floats, tailing: Floats) -> "Elution":
        """Peaks with their maximum and their width at half height where asked."""
        marks = _landmarks(tailing)
        sigma_s = fwhm_s / marks.fwhm
        return cls(apex_s - marks.apex * sigma_s, sigma_s, tailing)

    def density(self, rt_s: float, peaks: Ints) -> Floats:
        """The share of each chosen peak that elutes per second at this time."""
        sigma_s = self.sigma_s[peaks]
        return _shape((rt_s - self.centre_s[peaks]) / sigma_s, self.tailing[peaks]) / sigma_s

    def borders(self) -> tuple[Floats, Floats]:
        """When each peak passes `BORDER_HEIGHT` of its maximum, rising and falling."""
        marks = _landmarks(self.tailing)
        return self.centre_s + marks.start * self.sigma_s, self.centre_s + marks.end * self.sigma_s

    def reach(self, area: Floats, floor: float) -> tuple[Floats, Floats]:
        """Times outside which peaks of these areas stay below the height `floor`."""
        decay = np.log(np.maximum(area / self.sigma_s / floor, 1))
        front = np.sqrt(2 * decay)
        back = front + self.tailing * decay
        return self.centre_s - front * self.sigma_s, self.centre_s + back * self.sigma_s


def draw_peptides(count: int, rng: np.random.Generator, captured_by: str = "") -> dict[str, int]:
    """`count` distinct sequences, each with the number of its protein, counted from 0.

    With `captured_by`, they are purified by a tag on those residues, so that few lack one.
    """
    residues = sorted(RESIDUE_PERCENT)
    percents = [RESIDUE_PERCENT[residue] for residue in residues]
    chances = np.array(percents) / sum(percents)
    peptides: dict[str, int] = {}
    protein = 0
    while len(peptides) < count:
        sequence = "".join(rng.choice(residues, rng.integers(*PROTEIN_LENGTHS), p=chances))
        for peptide in _cleave(sequence, rng):
            untagged = captured_by and set(captured_by).isdisjoint(peptide)
            if untagged and rng.random() >= CARRY_OVER_CHANCE:
                continue
            if SHORTEST_PEPTIDE <= len(peptide) <= LONGEST_PEPTIDE and len(peptides) < count:
                peptides.setdefault(peptide, protein)
        protein += 1
    return peptides


def draw_shapes(count: int, fwhm_s: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Widths at half height around a median, and tailings."""
    tailing = TYPICAL_TAILING * rng.lognormal(0, TAILING_LOG_SD, count)
    return fwhm_s * rng.lognormal(0, WIDTH_LOG_SD, count), tailing.clip(LEAST_TAILING, MOST_TAILING)


def stream(seed: int, *key: int) -> np.random.Generator:
    """One stream for each key, so that more runs or more noise leave the peptides as they were."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _cleave(protein: str, rng: np.random.Generator) -> Iterator[str]:
    start = 0
    for site in _TRYPSIN_SITE.finditer(protein):
        if rng.random() >= MISSED_CLEAVAGE_CHANCE:
            yield protein[start : site.end()]
            start = site.end()
    yield protein[start:]


def _shape(time: Floats, tailing: Floats) -> Floats:
    # In logarithms, since far from the apex one factor overflows as the other vanishes.
    rate = 1 / tailing
    return np.asarray(rate * np.exp(rate * (rate / 2 - time) + log_ndtr(time - rate)))


def _landmarks(tailing: Floats) -> _Landmarks:
    tailings, table = _landmark_table()
    return _Landmarks(*(np.interp(tailing, tailings, column) for column in table.T))


@cache
def _landmark_table() -> tuple[Floats, Floats]:
    """Landmarks have no closed form, so they are read off finely sampled peaks."""
    tailings = np.linspace(LEAST_TAILING, MOST_TAILING, 57)
    time = np.arange(-4, 20, 0.005)
    rows = []
    for peak in _shape(time, tailings[:, None]):
        within = time[peak >= BORDER_HEIGHT * peak.max()]
        fwhm = np.ptp(time[peak >= peak.max() / 2])
        rows.append((within[0], time[peak.argmax()], within[-1], fwhm))
    return tailings, np.array(rows)
