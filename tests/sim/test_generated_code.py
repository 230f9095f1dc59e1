"""Expressions through lifting and printing, the vector functions, and the cache on disk."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from l1ctl.certify.assess import design
from l1ctl.expr.code import python_code
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.lift import lift
from l1ctl.expr.parse import ExpressionError, parse
from l1ctl.expr.symbols import TIME, parameter, state
from l1ctl.law.equations import locate
from l1ctl.sim import vector_math
from l1ctl.sim.grid import fixed_grid
from l1ctl.sim.kernel import integrate
from l1ctl.sim.loop import build_loop
from l1ctl.spec.load import spec_from_mapping

NAMES = {"x1": state(0), "x2": state(1), "t": TIME, "k": parameter("k")}
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (2 + sin({})))",
    "max({}, {})",
    "atan2({}, {})",
]
FORMS += ["piecewise({} > 0.3 and t < 2, 1, {})", "(tanh({}) * abs({})^1.5)", "(-{}^2 + step({}))"]
texts = st.recursive(
    st.sampled_from([*NAMES, "1", "2.5", "pi"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=10,
)


@given(texts)
def test_lifted_and_printed_code_keeps_the_value(text):
    point = {state(0): 0.7, state(1): -1.3, TIME: 0.4, parameter("k"): 1.9}
    try:
        expression = parse(text, NAMES)
    except ExpressionError:
        return
    lifted = lift([expression], frozenset([state(0), state(1)]))
    scope = {**vars(math), "larger": max, "where": lambda c, a, b: a if c else b, "t": 0.4}
    scope |= {"x": [0.7, -1.3], "number": [float(evaluate(e, point)) for e in lifted.numbers]}

    def run(expressions):
        statements, values = python_code(expressions, lambda symbol: symbol.name, "part")
        exec("\n".join(statements), scope)
        return [eval(value, scope) for value in values]

    scope["timed"] = run(lifted.timed)
    assert run(lifted.expressions) == pytest.approx([float(evaluate(expression, point))], abs=1e-12)
    assert not any(locate(s)[0] == "x" for e in lifted.timed for s in e.free_symbols - {TIME})


@pytest.mark.parametrize("lanes", [1, 4])
def test_every_function_compiles_and_keeps_its_value(lanes):
    x = 0.3
    cases = {
        "sin(a) + cos(a) + tan(a)": math.sin(x) + math.cos(x) + math.tan(x),
        "asin(a) * acos(a) * atan(a) * atan2(a, -2)": math.asin(x)
        * math.acos(x)
        * math.atan(x)
        * math.atan2(x, -2),
        "sinh(a) + cosh(a) * tanh(a) + exp(a) * log(a)": 2 * math.sinh(x)
        + math.exp(x) * math.log(x),
        "sqrt(a) + a^-3 + a^1.7 + 2^a + abs(-a)": x**0.5 + x**-3 + x**1.7 + 2**x + x,
        "sign(-a) + floor(9*a) + mod(a, 0.2) + sat(9*a) + min(a, 1, 2*a)": -1 + 2 + 0.1 + 1 + x,
        "piecewise(not (a > 1 or a < 0) and a != 2, 5, 7) + piecewise(a > 0, 1, log(-a))": 6,
    }
    extra = {f"z{k}": 0 for k in range(len(cases))}
    plant = {"states": ["b"], "extra_states": {"a": x, **extra}, "C": 1, "A_m": -1, "B": 1}
    plant["ode"] = {"b": "u - b", "a": 0, **dict(zip(extra, cases, strict=True))}
    data = {"plant": plant, "uncertainty": {"omega_range": [1, 1]}, "reference": 0}
    loop = build_loop(design(spec_from_mapping(data, {"simulation.t_end": 1})))
    trace = integrate([loop] * lanes, fixed_grid(loop.design, 0.001), ["x_extra"])[-1]
    assert trace.signals["x_extra"][-1, 1:] == pytest.approx(list(cases.values()), rel=1e-11)


@pytest.mark.parametrize(
    ("name", "reach", "floor"),
    [("exp", 708, 0), ("tanh", 30, 0), ("sin", 1e6, 3e-16), ("cos", 1e6, 3e-16)],
)
def test_vector_functions_match_the_c_library(name, reach, floor):
    function = getattr(vector_math, name)
    compiled = njit(**vector_math.OPTIONS)(lambda x: function(x))
    rng = np.random.default_rng(0)
    points = [
        *rng.uniform(-reach, reach, 3000),
        *rng.normal(size=3000),
        *np.geomspace(1e-300, 1, 99),
        0,
    ]
    expected = [getattr(math, name)(x) for x in points]
    assert [compiled(x) for x in points] == pytest.approx(expected, rel=1e-15, abs=floor)
    assert math.isnan(compiled(math.nan))
    extremes = {"exp": (0, math.inf), "tanh": (-1, 1)}
    if name in extremes:
        assert (compiled(-1e9), compiled(1e9)) == extremes[name]


PROBE = """
from l1ctl.sim.cache import compiled_module
source = "from numba import njit\\n@njit('i8(i8)', cache=CACHE)\\ndef twice(x): return 2 * x"
twice = compiled_module(source).twice
print(twice(21), sum(twice.stats.cache_hits.values()))
"""


def probes(cache, count=1):
    """The result, and whether it came from the cache, in each of `count` processes at once."""
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "L1CTL_CACHE": str(cache)
    }
    command = [sys.executable, "-c", PROBE]
    running = [
        subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) for _ in range(count)
    ]
    return [process.communicate()[0].split() for process in running]


def test_the_cache_is_shared_reused_and_mended(tmp_path):
    assert [result for result, _ in probes(tmp_path, 2)] == ["42", "42"]
    assert probes(tmp_path) == [["42", "1"]]
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:200] + bytes(500) + code.read_bytes()[700:])
    assert probes(tmp_path) == [["42", "0"]]
    assert probes(tmp_path) == [["42", "1"]]


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    blocker = tmp_path / "a file"
    blocker.write_text("mine")
    assert probes(blocker / "cache") == [["42", "0"]]
    assert blocker.read_text() == "mine"
