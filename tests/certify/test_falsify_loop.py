"""A small part of scripts/falsify/real_loop.py, and the proof that it can find a fault."""

import shutil

import numpy as np
import pytest
import real_loop
from real_designs import random_loop

WAYS = ["simulator", "compiled C"] if shutil.which("cc") else ["simulator"]
SAMPLED_AND_LATE = real_loop.RIGS[9]


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(real_loop, "RUNS_PER_DESIGN", 32)
    monkeypatch.setattr(real_loop, "RUNS_THROUGH_C", 32)


def test_no_bound_is_exceeded():
    tally = real_loop.falsify(0, [real_loop.RIGS[k] for k in (2, 5, 11, 15)], designs=1)
    assert [finding for finding, _ in tally.failures] == []
    assert tally.runs["simulator"] == 4 * 32 and tally.runs["ode"] == 32
    # Runs that stayed far from every bound would show nothing.
    assert min(tally.ratios["simulator", "x"]) < 1.5


def test_a_bound_made_too_small_is_caught():
    rng, tally = np.random.default_rng([1, 9]), real_loop.Tally()
    found = random_loop(rng, SAMPLED_AND_LATE)
    shrunk = found.loop.box | {"x": 0.8 * found.loop.box["x"]}
    real_loop.attack(rng, SAMPLED_AND_LATE, found, shrunk, tally)
    caught = {finding.partition("[")[0] for finding, _ in tally.failures}
    assert caught == {f"{way}: x" for way in WAYS}
