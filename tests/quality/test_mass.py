import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from isotrace.quality.mass import MassReference, mass_deviance


@given(st.lists(st.floats(300, 310), min_size=1, max_size=20), st.floats(290, 320))
def test_mass_deviance_is_the_distance_to_the_nearest_peptide(known, observed):
    found = mass_deviance(np.array([observed]), MassReference(np.sort(known), np.ones((1, 1))))
    assert found[0] == min(abs(observed - one) for one in known)
