"""The peak gain stays an upper bound, however few levels it may try."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from l1ctl.lti import peak
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.system import LinearSystem


@settings(max_examples=30)
@given(st.floats(0.01, 0.65), st.sampled_from([0, 1, 2]), st.sampled_from([1, 60]))
def test_running_out_of_levels_still_gives_a_bound(damping, levels, looser):
    A = np.array([[0, 1], [-1, -2 * damping]])
    form = spectrum(LinearSystem(A, np.array([[0.0], [1]]), np.eye(1, 2), np.zeros((1, 1))), None)
    exact = 1 / (2 * damping * np.sqrt(1 - damping**2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(peak, "_MOST_LEVELS", levels)
        patch.setattr(peak, "_LOOSER_LEVELS", looser)
        bound = peak.peak_gain(form)[0]
    assert exact <= bound and (looser == 1 or bound < 1.001 * exact)
