"""How the channels of a pair differ in this run: assumed at first, then learned from sure pairs."""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.labels import Label
from isotrace.core.arrays import Floats, Ints
from isotrace.core.spread import MAD_TO_SIGMA
from isotrace.match.pairs.ions import Ions
from isotrace.match.pairs.offsets import RELATED_DIFFERENCES, Offsets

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


def _scale(errors: Floats, trust: float) -> float:
    """The factor on the assumed scatter, given errors in units of it."""
    seen = np.clip(MAD_TO_SIGMA * np.median(abs(errors)), *SCALE_RANGE)
    return float(1 + trust * (seen - 1))
