"""The search over ω ends, even where its range cannot be halved."""

import numpy as np
from real_designs import random_loop
from real_loop import RIGS, Tally, attack


def test_a_single_gain_whose_bound_is_loose_is_proved_as_it_is():
    # Among these draws is a range that cannot be halved, with a box well above its estimate.
    rng, tally = np.random.default_rng([0, 9, 7]), Tally()
    found = random_loop(rng, RIGS[9])
    attack(rng, RIGS[9], found, found.loop.box, tally)
    assert found.certified
    assert not tally.failures
