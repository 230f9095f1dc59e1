import numpy as np
import pytest

from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.ranges.departure import departure
from l1ctl.expr.symbols import state
from l1ctl.spec.load import spec_from_mapping

X = [state(i) for i in range(3)]


def expression(text):
    plant = {"A": (-np.eye(3)).tolist(), "B": [1, 0, 0], "C": [[1, 0, 0]]}
    document = {"plant": plant, "uncertainty": {"omega_range": [1, 2], "f": text}}
    return spec_from_mapping(document).uncertainty.f[0]


def test_a_cubic_from_its_nearest_line():
    # x³ − 3x/4 is a quarter of a Chebyshev polynomial.
    ends = departure(expression("x1^3"), X[:1], np.array([[-1.0], [1.0]]), np.array([0.75]))
    assert ends[0] <= -0.25 and ends[1] >= 0.25 and np.abs(ends).max() < 0.251


@pytest.mark.parametrize(
    "text",
    [
        "sin(x1)*x2^2/(2 - cos(x1)^2) + x3",
        "sign(x1 - 0.3)*x2 + floor(2*x3)",
        "abs(x1)*x2 - sat(3*x3)*x1",
        "norm(x)*tanh(50*x2)",
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_range_holds_every_sample_and_little_more(text, seed):
    rng, g = np.random.default_rng(seed), expression(text)
    ends, slopes = (
        np.sort(rng.normal(size=(2, 3)) + np.array([[-1], [1]]), axis=0),
        rng.normal(size=3),
    )
    points = (
        ends.mean(0) + np.ptp(ends, 0) / 2 * rng.uniform(-1.2, 1.2, (50_000, 3)).clip(-1, 1)
    ).T
    values = evaluate(g, dict(zip(X, points, strict=True))) - slopes @ points
    low, high = departure(g, X, ends, slopes)
    assert low <= values.min() and values.max() <= high < low + 1.25 * np.ptp(values)


@pytest.mark.parametrize("text", ["atan(tan(x1))", "1/(x1 - 0.123)", "sqrt(x1 + 1)"])
def test_a_break_in_the_domain_leaves_no_bound(text):
    ends = departure(expression(text), X[:1], np.array([[-2.0], [2.0]]), np.ones(1))
    assert ends.tolist() == [-np.inf, np.inf]
