"""A small part of scripts/falsify/real_loop.py, and the proof that it can find a fault."""

import numpy as np
import pytest
import real_loop
from real_designs import random_loop

SAMPLED_AND_SLEWING = real_loop.RIGS[-1]


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(real_loop, "RUNS_PER_DESIGN", 32)


def test_no_bound_is_exceeded():
    tally = real_loop.falsify(0, [real_loop.RIGS[k] for k in (2, 9, 14, 18)], designs=1)
    assert [finding for finding, _ in tally.failures] == []
    assert tally.runs["any loop"] == 4 * 32 and tally.runs["ode"] == 32
    # Runs that stayed far from every bound would show nothing.
    assert min(tally.ratios["x"]) < 1.5


def test_a_bound_made_too_small_is_caught():
    rng, tally = np.random.default_rng([0, 0, 0]), real_loop.Tally()
    assessed = random_loop(rng, SAMPLED_AND_SLEWING)
    shrunk = assessed.loop.box | {"x": 0.8 * assessed.loop.box["x"]}
    real_loop.attack(rng, SAMPLED_AND_SLEWING, assessed, shrunk, tally)
    caught = {finding.partition("[")[0] for finding, _ in tally.failures}
    assert caught == {"x"}
