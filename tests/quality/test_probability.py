import numpy as np
import pytest

from isotrace.quality.probability import (
    Calibration,
    Scored,
    calibrate,
    misread_probability,
    spoiled_chance,
)
from isotrace.quality.readings import NO_ENVELOPE_SHARE


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_decoys_reveal_the_share_of_mistakes(share):
    rng = np.random.default_rng(0)
    wrong = rng.random(8000) < share
    features = Scored(
        rng.normal(np.where(wrong, 3, -3), 2.5), rng.uniform(-1, 1, 8000), np.zeros(8000)
    )
    decoys = Scored(rng.normal(3, 2.5, 6000), rng.uniform(-1, 1, 6000), np.zeros(6000))
    p = misread_probability(features, calibrate(features, decoys))
    assert p.mean() == pytest.approx(share, rel=0.2, abs=0.01)
    assert wrong[p > 0.1].mean() == pytest.approx(p[p > 0.1].mean(), abs=0.12)


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_mistakes_that_pass_for_envelopes_are_counted_though_no_decoy_is_like_them(share):
    rng = np.random.default_rng(0)
    wrong = rng.random(8000) < share
    # With these means and this spread, the score less the weight of chance is a likelihood ratio.
    score = np.log(NO_ENVELOPE_SHARE) + rng.normal(np.where(wrong, 2, -2), 2)
    features = Scored(score, rng.uniform(-1, 1, 8000), np.zeros(8000))
    decoys = Scored(rng.normal(14, 3, 6000), rng.uniform(-1, 1, 6000), np.zeros(6000))
    p = misread_probability(features, calibrate(features, decoys))
    assert 0.6 * share <= p.mean() < share + 0.01  # too few, as the ratio is capped


def test_in_crowded_spectra_a_spoiled_envelope_proves_less_than_a_rival():
    fitted = Calibration(offset=0.0, log_slope=0.0, log_odds=-4.0, trend=0.0)
    # No reading fits, in sparse and in crowded spectra; and a rival fits, in crowded ones.
    spoiled = spoiled_chance(np.array([1.0, 1.0, 0.0]), -np.log([0.005, 0.2, 0.2]))
    p = misread_probability(Scored(np.full(3, 10.0), np.zeros(3), spoiled), fitted)
    assert (p > 0.5).tolist() == [True, False, True]
