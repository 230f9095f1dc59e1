"""One step, and the joining of ellipsoids, against closed forms."""

import numpy as np
import pytest
import sympy

from l1ctl.certify.tube.enclosure import FINE, TOO_LONG, enclose
from l1ctl.certify.tube.sets import Sets, outer
from l1ctl.certify.tube.steps import flow
from l1ctl.certify.tube.terms import Terms
from l1ctl.expr import nodes

X = sympy.Symbol("x", real=True)


def stepped(terms, rates, length, start):
    """The box of the first watched signal, and the range of z[1] at the step's end."""
    step = flow(terms, np.vstack([terms.zeros(1), *rates]), length, np.eye(terms.n))
    sets = Sets(np.array([[[1.0, *start]]]), np.zeros((1, 1, terms.n, terms.n)))
    found, _ = enclose(step, sets, (0.0, length), None, 0.0)
    sets = sets.linear_map(found.maps)
    sets.minkowski_sum(0, found.errors, step.ellipsoids, np.eye(terms.n))
    images, spread = sets.project(np.eye(terms.n)[None, 1:2])
    return found.fault[0], found.box[0, :, 0], images.item() + np.array([-1, 1]) * spread.item()


@pytest.mark.parametrize("radians", [0.1, 1, 2 * np.pi, 30])
@pytest.mark.parametrize("phase", [-0.05, 1, 2])
def test_an_oscillation_is_enclosed_between_the_ends_of_a_step_of_any_length(radians, phase):
    terms = Terms(3, 1)
    _, x, v = terms.state
    terms.watch(x[None])
    push = terms.bounded([1e-12])[0]
    fault, box, _ = stepped(terms, [v, push - x], radians, [np.cos(phase), -np.sin(phase)])
    values = np.cos(phase + np.linspace(0, radians, 1001))
    assert fault == FINE and box[0] <= values.min() and values.max() <= box[1]
    assert np.ptp(box) <= np.ptp(values) + radians**2 / 3


@pytest.mark.parametrize("length", [0.01, 0.1])
def test_a_nonlinear_step_holds_the_exact_solution_to_third_order(length):
    terms = Terms(2, 1)
    square = terms.values([nodes.multiply(X, X)], {X: terms.state[1]})
    fault, box, end = stepped(terms, square, length, [1.0])
    exact = 1 / (1 - length)
    assert fault == FINE and box[0] <= 1 and exact <= box[1]
    assert end[0] <= exact <= end[1] < end[0] + 2 * length**3


def test_a_step_that_is_too_long_for_a_slope_is_refused():
    terms = Terms(2, 1)
    steep = terms.values([nodes.multiply(nodes.constant(-50), X)], {X: terms.state[1]})
    assert stepped(terms, steep, 0.1, [1.0])[0] == TOO_LONG


def test_adding_and_joining_ellipsoids_never_narrows_a_set():
    generator, n = np.random.default_rng(0), 4
    sets = Sets(np.zeros((3, 1, n)), np.zeros((3, 5, n, n)))
    directions, widths = np.tile(generator.normal(size=(200, n)), (3, 1, 1)), 0.0
    features = outer(generator.normal(size=(6, n)))
    for _ in range(20):
        for slot in range(2):
            pushes, sizes = generator.normal(size=(3, n)), 10 ** generator.uniform(-3, 1, (3, 3))
            sets.minkowski_sum(slot, sizes, outer(pushes), features.sum(axis=0))
            widths = widths + sizes @ np.abs(pushes @ directions[0].T)
        sets.reduce_order(2, features)
        assert not sets.shapes[:, :2].any()
        assert (sets.project(directions)[1] >= widths * (1 - 1e-12)).all()
    assert np.median(sets.project(directions)[1] / widths) < 1.3
