"""Identifications as data-dependent acquisition and a database search would give them."""

import re

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit

from isotrace.core.arrays import FWHM_PER_SIGMA, Floats
from isotrace.core.fdr import decoy_q_values
from isotrace.core.tables.ions import IDENTIFICATIONS
from isotrace.simulate.lcms.experiment import Experiment
from isotrace.simulate.peptides import SEQUENCE

# The odds of an identification rise e-fold over this many decades of peak height.
DECADES_PER_LOG_ODDS = 0.45
# Some sequences fragment well in every run, and others in none.
SEQUENCE_LOG_ODDS_SD = 1.0
HIGHEST_CHANCE = 0.9
# Ions are picked as they rise, so mostly before the apex. In standard deviations of the peak.
TRIGGER_MEAN, TRIGGER_SD = -0.4, 0.9
REPEAT_CHANCE = 0.2
RIGHT_SCORE_LEAD = 2.0
DECOY_PREFIX = "DECOY_"

_RESIDUE = re.compile(r"[A-Z](?:\[[^]]*\])*")
_TERMINUS = re.compile(r"(?:\[[^]]*\]-)?")


def simulate_identifications(
    experiment: Experiment, *, share: float = 0.35, wrong_share: float = 0.01, seed: int = 0
) -> pl.DataFrame:
    """Spectrum matches in the IDENTIFICATIONS schema, for about `share` of the detectable ions.

    About `wrong_share` of the target rows name a sequence that has the ion's mass but is not in
    the sample, and as many decoy rows are made in the same way. Both tend to score low, and
    `q_value` comes from the scores: cut at it, and fewer than `wrong_share` are wrong.
    """
    if not (0 < share < HIGHEST_CHANCE and 0 <= wrong_share < 1):
        raise ValueError(f"share must lie between 0 and {HIGHEST_CHANCE}, and wrong_share below 1")
    rng = np.random.default_rng(seed)
    ions = experiment.truth.filter("detectable", pl.col("intensity") > 0)
    if ions.is_empty():
        return pl.DataFrame(schema=IDENTIFICATIONS)
    picked = np.flatnonzero(rng.random(len(ions)) < _chances(ions, share, rng))
    right = np.repeat(picked, rng.geometric(1 - REPEAT_CHANCE, len(picked)))
    # A spectrum that is wrongly matched is a poor one, of any ion.
    wrong, decoys = (
        rng.integers(len(ions), size=rng.poisson(len(right) * wrong_share / (1 - wrong_share)))
        for _ in range(2)
    )
    rows = ions[np.concatenate([right, wrong, decoys])]
    is_right, is_decoy = np.arange(len(rows)) < len(right), np.zeros(len(rows), np.bool_)
    is_decoy[len(right) + len(wrong) :] = True

    peptides, proteins = rows["peptide"].to_list(), rows["protein"].to_list()
    for row in range(len(right), len(rows)):
        peptides[row] = _shuffled(peptides[row], rng)
        prefix = DECOY_PREFIX if is_decoy[row] else ""
        proteins[row] = prefix + ions["protein"][int(rng.integers(len(ions)))]
    off_apex = pl.Series(rng.normal(TRIGGER_MEAN, TRIGGER_SD, len(rows)) / FWHM_PER_SIGMA)
    scores = rng.normal(RIGHT_SCORE_LEAD * is_right, 1.0)
    return (
        rows.with_columns(
            peptide=pl.Series(peptides, dtype=pl.String),
            protein=pl.Series(proteins, dtype=pl.String),
            rt_s=(pl.col("rt_s") + off_apex * pl.col("fwhm_s")).clip("first_seen_s", "last_seen_s"),
            q_value=decoy_q_values(scores, is_decoy),
            decoy=is_decoy,
            scan=None,
        )
        .select(IDENTIFICATIONS.names())
        .cast(IDENTIFICATIONS)
        .sort("run", "rt_s", "peptide", "charge", maintain_order=True)
    )


def _chances(ions: pl.DataFrame, share: float, rng: np.random.Generator) -> Floats:
    """Each ion's chance to be identified in its run; their mean is `share`."""
    sequences = ions.select(SEQUENCE.rank("dense")).to_series().to_numpy()
    quality = rng.normal(0, SEQUENCE_LOG_ODDS_SD, sequences.max() + 1)[sequences]
    decades = np.log10((ions["intensity"] / ions["fwhm_s"]).to_numpy())
    log_odds = (decades - np.median(decades)) / DECADES_PER_LOG_ODDS + quality
    offset = brentq(lambda x: HIGHEST_CHANCE * expit(log_odds + x).mean() - share, -60, 60)
    return np.asarray(HIGHEST_CHANCE * expit(log_odds + offset))


def _shuffled(peptide: str, rng: np.random.Generator) -> str:
    """Another order of the residues before the cleavage site, each with its modifications."""
    residues = _TERMINUS.sub("", peptide, count=1)
    *body, last = _RESIDUE.findall(residues)
    order = list(rng.permutation(body))
    if order == body:
        order = [*body[1:], body[0]]
    return peptide.removesuffix(residues) + "".join([*order, last])
