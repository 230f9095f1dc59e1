"""A rate limit over a whole sample, against plain integration, and sets under uncertain gains."""

import numpy as np
import pytest
from certify.first_order_loop import rk4

from l1ctl.certify.tube.enclosure import enclose
from l1ctl.certify.tube.sets import Sets, outer
from l1ctl.certify.tube.steps import update
from l1ctl.certify.tube.terms import Terms
from l1ctl.certify.tube.travel import Travel

travels = pytest.mark.parametrize("travel", [Travel(5.0, 2.0, 0.1), Travel(30.0, 2.0, 0.1)])


def integrated(travel, start, goal, steps):
    """The position after each RK4 step, and at each stage with its part of the sample."""
    path, stages = [start], []
    for k in range(steps):

        def rate(stage, place, position, k=k):
            stages.append(((k + place) / steps, position))
            return (travel.speed * (goal - position)).clip(-travel.rate, travel.rate)

        path.append(rk4(rate, path[-1], travel.T / steps))
    return np.array(path), stages


@travels
def test_the_linear_lag_ends_with_the_limited_one_and_leads_it_by_at_most_the_bow(travel):
    way = np.linspace(-1, 1, 200)
    path, _ = integrated(travel, 0 * way, way, 400)
    assert travel.share * (way + travel.shortfall(way)) == pytest.approx(path[-1], abs=1e-6)
    lead = np.c_[[travel.profile(part) for part in np.linspace(0, 1, 401)]] - path / path[-1]
    assert lead.min() > -1e-5 and lead.max() == pytest.approx(travel.bow, abs=1e-5)


@travels
@pytest.mark.parametrize("substeps", [3, 8])
def test_the_model_keeps_near_the_actuator_over_many_samples(travel, substeps):
    generator, true, model, worst = np.random.default_rng(0), np.zeros(300), np.zeros(300), 0.0
    for _ in range(12):
        goal = true + generator.uniform(-1, 1, 300) * (travel.reach + 1.5 * travel.rate * travel.T)
        fine, _ = integrated(travel, true, goal, 20 * substeps)
        coarse, stages = integrated(travel, model, goal, substeps)
        errors = (position - fine[round(part * 20 * substeps)] for part, position in stages)
        worst, true, model = max(worst, np.abs([*errors]).max()), fine[-1], coarse[-1]
    assert 0.01 * travel.model_error(substeps) < worst <= travel.model_error(substeps)


@pytest.mark.parametrize("travel", [Travel(5.0, 2.0, 0.1), Travel(0.0, 2.0, 0.1)])
def test_a_shortfall_lies_in_its_plane_and_its_sector(travel):
    terms = Terms(2, 1)
    terms.shortfall(terms.state[1], travel)
    box = np.sort(np.random.default_rng(0).uniform(-1.5, 1.5, (2, 300, 1)), axis=0)
    level, _, slopes, error, sectors = terms.linearize(box, (0, 0))
    way = np.linspace(*box, 2001)
    beyond = np.abs(travel.shortfall(way) - level - slopes[:, 0] * way)
    assert beyond.max(axis=0) == pytest.approx(error, abs=1e-3) and (beyond <= error + 1e-12).all()
    within = beyond <= sectors * np.abs(way - box.mean(axis=0)) + 1e-12
    assert sectors.any() and within[:, sectors > 0].all()


@pytest.mark.parametrize("seed", range(8))
def test_two_shortfalls_keep_a_set_of_states_enclosed(seed):
    generator, travel, terms = np.random.default_rng(seed), Travel(5.0, 2.0, 0.1), Terms(4, 3)
    A, B, C = (generator.normal(size=shape) for shape in [(3, 3), (3, 2), (2, 3)])
    z, noise = terms.state[1:], terms.bounded([0.2])[0]
    cut = np.array([terms.shortfall(row @ z + noise, travel) for row in C])
    step = update(terms, np.vstack([terms.state[:1], A @ z + B @ cut]))
    centre, edge = generator.normal(size=(2, 3)) * [[0.1], [0.3]]
    axes = generator.normal(size=(2, 3)) * generator.choice([0.1, 1])
    shapes = np.vstack([np.zeros((1, 4, 4)), outer(np.pad(axes, ((0, 0), (1, 0)))).sum(0)[None]])
    sets = Sets(np.array([[[1, *centre], [0, *edge]]]), shapes[None])
    enclosure, _ = enclose(step, sets, (0.0, 0.0), None, 0.0)
    sets = enclosure.image(step, sets, np.eye(4))
    enclosure.add_errors(step, np.arange(3), sets, 0, np.eye(4))

    angles, signs = generator.uniform(0, 7, 4000), generator.choice([-1, 1], (2, 4000, 1))
    starts = centre + signs[0] * edge + np.c_[np.cos(angles), np.sin(angles)] @ axes
    ends = starts @ A.T + travel.shortfall(starts @ C.T + 0.2 * signs[1]) @ B.T
    rows = generator.normal(size=(200, 3))
    images, spread = sets.project(np.pad(rows, ((0, 0), (1, 0)))[None])
    assert enclosure.uncertain.any()
    assert 0.7 < (np.abs(ends @ rows.T - images[0, 0]) / spread[0]).max() <= 1


def test_an_error_that_a_limit_clips_off_in_the_same_update_is_gone():
    terms = Terms(2, 2)
    one, x = terms.state
    noisy = x + terms.bounded([0.5])
    step = update(terms, np.vstack([one, noisy + terms.clipping(noisy, np.array([[-1.0, 1.0]]))]))
    sets = Sets(np.array([[[1.0, 3.0]]]), np.zeros((1, 1, 2, 2)))
    enclosure, _ = enclose(step, sets, (0.0, 0.0), None, 0.0)
    sets = enclosure.image(step, sets, np.eye(2))
    enclosure.add_errors(step, np.arange(2), sets, 0, np.eye(2))
    images, spread = sets.project(np.array([[[0.0, 1.0]]]))
    assert images.item() == pytest.approx(1) and spread.item() < 1e-9
