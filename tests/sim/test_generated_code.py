"""Expressions through lifting and compiling, the vector functions, and the cache on disk."""

import ctypes
import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from shipped import MILD, spawn

from l1ctl.defaults.choose import design
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.lift import lift
from l1ctl.expr.symbols import TIME, parameter, state
from l1ctl.expr.syntax.parse import parse
from l1ctl.law.equations import locate
from l1ctl.sim.grid import fixed_grid
from l1ctl.sim.kernel import integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.native.cache import Compiled
from l1ctl.sim.native.expressions import Expressions
from l1ctl.sim.native.ir import Module
from l1ctl.sim.native.values import ADDRESS, REAL, WHOLE, Memory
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
def test_lifting_keeps_the_value(text):
    point = {state(0): 0.7, state(1): -1.3, TIME: 0.4, parameter("k"): 1.9}
    try:
        expression = parse(text, NAMES)
    except ExpressionError:
        return
    lifted = lift([expression], frozenset([state(0), state(1)]))
    known = {state(0): 0.7, state(1): -1.3, TIME: 0.4}
    for name, parts, values in (("number", lifted.numbers, point), ("timed", lifted.timed, known)):
        for k, part in enumerate(parts):
            known[sympy.Symbol(f"{name}[{k}]", real=True)] = float(evaluate(part, values))
    (whole,) = lifted.expressions
    assert evaluate(whole, known) == pytest.approx(evaluate(expression, point), abs=1e-12)
    assert all(number.free_symbols <= {parameter("k")} for number in lifted.numbers)
    assert not any(locate(s)[0] == "x" for e in lifted.timed for s in e.free_symbols - {TIME})


@pytest.mark.parametrize(
    "others", [[], [0.3] * 3, [0.1, 0.2, 0.4]], ids=["alone", "alike", "apart"]
)
def test_every_function_compiles_and_keeps_its_value(others):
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
    starts = (np.append(a, np.zeros(len(cases))) for a in others)
    loops = [replace(loop, values={**loop.values, "x_extra": start}) for start in starts]
    trace = integrate([*loops, loop], fixed_grid(loop.design, 0.001), ["x_extra"])[-1]
    assert trace.signals["x_extra"][-1, 1:] == pytest.approx(list(cases.values()), rel=1e-11)


def compiled(texts, lanes, x1, x2=0.0):
    """Each of the texts at each point, through the kernel's own code for expressions."""
    module = Module()
    code = module.function("run", points=ADDRESS, out=ADDRESS, count=WHOLE)
    points, out = (Memory(code.parameters[name], REAL, lanes) for name in ("points", "out"))
    for k in code.range(code.parameters["count"]):
        value_of = Expressions(code, lanes, lambda s, k=k: points[2 * k + locate(s)[1]])
        for j, text in enumerate(texts):
            out[len(texts) * k + j] = value_of(parse(text, NAMES))
    machine_code = Compiled(str(module), ("run",))
    given = np.array(np.broadcast_arrays(x1, x2), float).reshape(2, -1, lanes).swapaxes(0, 1).copy()
    found = np.zeros((len(given), len(texts), lanes))
    run = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    run(machine_code.addresses["run"])(given.ctypes.data, found.ctypes.data, len(given))
    return found.swapaxes(0, 1).reshape(len(texts), -1)


@pytest.mark.parametrize(
    ("name", "reach", "floor"),
    [("exp", 708, 0), ("tanh", 30, 0), ("sin", 1e6, 3e-16), ("cos", 1e6, 3e-16)],
)
def test_vector_functions_match_the_c_library(name, reach, floor):
    rng = np.random.default_rng(0)
    points = [
        *rng.uniform(-reach, reach, 3000),
        *rng.normal(size=3000),
        *np.geomspace(1e-300, 1, 97),
        0,
    ]
    (found,) = compiled([f"{name}(x1)"], 4, [*points, -1e9, 1e9])
    expected = [getattr(math, name)(x) for x in points]
    assert found[:-2] == pytest.approx(expected, rel=1e-15, abs=floor)
    extremes = {"exp": [0, math.inf], "tanh": [-1, 1]}
    if name in extremes:
        assert list(found[-2:]) == extremes[name]


def test_tanh_never_passes_one():
    (found,) = compiled(["tanh(x1)"], 4, np.linspace(-25, 25, 400_000))
    assert (found.min(), found.max()) == (-1, 1)


OF_ONE = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt abs sign floor ceil sat step ramp"
OF_TWO = ["min({}, {})", "max({}, {})", "atan2({}, {})", "mod({}, {})", "{}^{}", "sat(2, {}, {})"]
OF_TWO += [f"piecewise({{}} {relation} {{}}, 1, 2)" for relation in ("<", ">=", "==", "!=")]
OF_TWO += ["piecewise(not {} < {}, 1, 2)", "norm([{}, {}], inf)", "pulse(1, {}, {} + 3)"]
GUARDED = {
    "piecewise(x2 > 2, x1, 5)": 5,
    "piecewise(x2 > 2 and x1 > 0, 4, 5)": 5,
    "piecewise(x1 > 0 or x2 < 2, 4, 5)": 4,
}


@pytest.mark.parametrize("lanes", [0, 1, 4], ids=["NumPy", "one lane", "four lanes"])
def test_no_function_hides_a_nan(lanes):
    texts = [f"{name}(x1)" for name in (*OF_ONE.split(), "square")]
    texts += [form.format(*pair) for form in OF_TWO for pair in (("x1", "x2"), ("x2", "x1"))]
    texts += ["piecewise(x2 < 2 and x1 > 0, 4, 5)", "piecewise(x2 > 2 or x1 > 0, 4, 5)"]
    expected = {**dict.fromkeys(texts, math.nan), **GUARDED}
    x1, x2 = np.full(4, math.nan), np.array([0.0, 1.0, -1.0, 0.5])
    if lanes:
        found = compiled(expected, lanes, x1, x2)
    else:
        found = [evaluate(parse(text, NAMES), {state(0): x1, state(1): x2}) for text in expected]
    for (text, value), row in zip(expected.items(), found, strict=True):
        assert row == pytest.approx([value] * 4, nan_ok=True), text


PROBE = """
import ctypes
from l1ctl.sim.native.cache import Compiled
code = Compiled("define i32 @twice(i32 %x) { %y = add i32 %x, %x ret i32 %y }", ("twice",))
twice = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int32)(code.addresses["twice"])
print(twice(21), int(code.was_cached))
"""


def probes(cache, count=1):
    """The result, and whether it came from the cache, in each of `count` processes at once."""
    command, env = [sys.executable, "-c", PROBE], {**os.environ, "L1CTL_CACHE": str(cache)}
    running = [
        subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) for _ in range(count)
    ]
    return [process.communicate()[0].split() for process in running]


def test_the_cache_is_shared_reused_and_mended(tmp_path):
    assert [result for result, _ in probes(tmp_path, 2)] == ["42", "42"]
    assert probes(tmp_path) == [["42", "1"]]
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    for damaged in (whole[:100] + bytes(100) + whole[200:], whole[:100], b""):
        entry.write_bytes(damaged)
        assert probes(tmp_path) == [["42", "0"]]
    assert probes(tmp_path) == [["42", "1"]]


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    blocker = tmp_path / "a file"
    blocker.write_text("mine")
    assert probes(blocker / "cache") == [["42", "0"]]
    assert blocker.read_text() == "mine"


def test_a_run_does_not_depend_on_numba_or_its_settings(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    env = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": path}
    done = spawn("simulate", MILD, "--no-plots", "--out", tmp_path, env=os.environ | env)
    assert done.returncode == 0, done.stderr
