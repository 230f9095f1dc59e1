"""A small part of scripts/falsify/ideal_loop.py, and proof that it would notice a false bound."""

import copy
from dataclasses import replace

import ideal_loop
import numpy as np
import pytest
from click.testing import CliRunner
from ideal_designs import Shape, random_target
from ideal_runs import hostile_run

from l1ctl.defaults.choose import design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME, parameter, state
from l1ctl.spec.load import parse_spec

ONE_INPUT = Shape(degrees=(1,), zeros=1, spare_outputs=0, feedback=True)
MIXED_DEGREE = Shape(degrees=(1, 2), zeros=0, spare_outputs=0, feedback=False)


def shrunk(target, part, key, factor):
    """The target with one bound of its certificate multiplied by `factor`."""
    certificate = copy.copy(target.design.ideal)
    bounds = getattr(certificate, part)
    setattr(certificate, part, replace(bounds, **{key: factor * getattr(bounds, key)}))
    return replace(target, design=replace(target.design, ideal=certificate))


def test_no_bound_is_exceeded():
    tally = ideal_loop.falsify(0, (ONE_INPUT, MIXED_DEGREE), designs=2)
    assert [finding for finding, _ in tally.failures] == []
    assert tally.runs["sharp", "|x|"] == 4 * ideal_loop.RUNS_PER_DESIGN
    assert tally.runs["paper", "‖x‖"] >= 2 * ideal_loop.RUNS_PER_DESIGN
    assert min(map(min, tally.ratios.values())) >= 1
    # Runs that stayed far from every bound would show nothing.
    assert min(tally.ratios["sharp", "|x_ref|"]) < 1.1


@pytest.mark.parametrize(
    ("part", "key", "factor", "finding"),
    [
        ("sharp", "x_ref_max", 0.8, "sharp: |x1_ref| reached"),
        ("sharp", "u_max", 0.1, "sharp: adaptive |u1| reached"),
        ("sharp", "dx_final", 1e-4, "sharp: |x − x_ref|(∞) reached"),
        ("bounds", "rho_rx", 0.5, "paper: ‖x_ref‖ reached"),
    ],
)
def test_a_bound_made_too_small_is_caught(part, key, factor, finding):
    rng, tally = np.random.default_rng(0), ideal_loop.Tally()
    target = random_target(rng, ONE_INPUT, paper=True)
    ideal_loop.attack(rng, shrunk(target, part, key, factor), tally)
    assert any(text.startswith(finding) for text, _ in tally.failures)


def test_a_failure_sets_the_exit_status_and_prints_a_spec_to_replay(monkeypatch):
    def unsound(*args, **kwargs):
        return shrunk(random_target(*args, **kwargs), "sharp", "x_ref_max", 0.1)

    monkeypatch.setattr(ideal_loop, "SHAPES", (ONE_INPUT,))
    assert CliRunner().invoke(ideal_loop.main, ["--designs", "1"]).exit_code == 0
    monkeypatch.setattr(ideal_loop, "random_target", unsound)
    result = CliRunner().invoke(ideal_loop.main, ["--designs", "1"])
    assert result.exit_code == 1
    assert design(parse_spec(result.output.partition("for l1ctl simulate:")[2])).certified


@pytest.mark.parametrize("seed", range(6))
def test_every_f_and_r_lies_within_the_bounds_that_were_certified(seed):
    rng = np.random.default_rng(seed)
    target = random_target(rng, replace(ONE_INPUT, feedback=False), paper=False)
    bounds = target.design.plants.uncertainty
    radius = target.design.ideal.sharp.x_max.max()
    t = np.linspace(0, target.design.spec.simulation.t_end, 2000)
    x, other = radius * np.clip(rng.normal(size=(2, 2, len(t))), -1, 1)

    def at(spec, expression, t, x):
        values = {parameter(name): value for name, value in spec.parameters.items()}
        return evaluate(expression, values | {TIME: t, state(0): x[0], state(1): x[1]})

    for spec in (hostile_run(rng, target).spec for _ in range(20)):
        (f,), (r,) = spec.uncertainty.f, spec.reference
        value = at(spec, f, t, x)
        limits = (
            (at(spec, r, t, x), bounds.r_max[0]),
            (at(spec, f, t, 0 * x), bounds.b_0),
            (value - at(spec, f, t, other), bounds.d(radius) * abs(x - other).max(axis=0)),
            (value - at(spec, f, t + 1e-3, x), bounds.b(radius) * 1e-3),
        )
        assert all(np.all(abs(found) <= limit + 1e-10) for found, limit in limits)
        assert abs(spec.x0).max() <= spec.uncertainty.rho_0
        assert spec.uncertainty.omega_range[0] <= spec.omega <= spec.uncertainty.omega_range[1]
