"""Each mistake gets its own message, at its own place."""

import pytest

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.load import load_spec

FAULTY = """\
plant:
  A: [0 1 0; 0 0 1; -1 -2 -3]
  B: [0.232, 0.0203]
uncertainty:
  omega_rang: [0.5, 2]
controller:
  alpha: 1
  gamma: -5
  alpha: 2
"""


def test_several_faults_in_the_order_of_their_lines(refusal):
    assert refusal(text=FAULTY) == (
        "<spec>:3:6: plant.B has 2 rows, but plant.A is 3×3; give it 3 rows\n"
        "  3 |   B: [0.232, 0.0203]\n"
        "    |      ^\n"
        "<spec>:5:3: uncertainty.omega_rang is not a known key; did you mean omega_range?\n"
        "  5 |   omega_rang: [0.5, 2]\n"
        "    |   ^\n"
        "<spec>:8:10: controller.gamma must be positive, not -5\n"
        "  8 |   gamma: -5\n"
        "    |          ^\n"
        "<spec>:9:3: controller.alpha is given twice, on lines 7 and 9; keep one\n"
        "  9 |   alpha: 2\n"
        "    |   ^"
    )


@pytest.mark.parametrize(
    "line",
    [
        "reference: 1 + sin(oops)",
        'reference: "1 + sin(oops)"',
        "reference: >\n  1 +\n  sin(oops)",
        "reference: 1 +\n    sin(t) * oops",
        "reference: [max(t,   oops)]",
        "reference: [max(t,   oops), 'o'] ",
        "controller: {Q: [1 0; 0 2*oops]}",
        "controller:\n  Q: |\n    1 0\n    0 2*oops",
        "parameters: {a: 1, b: a + oops}",
        "filter:\n  D: " + "1 + " * 100 + "oops",
    ],
)
def test_the_caret_points_into_an_expression(refusal, line):
    inputs = "[1 0; 0 1]" if "'o'" in line else "[0 1]"
    text = (
        f"plant: {{A: [0 1; -1 -1], B: {inputs}}}\nuncertainty: {{omega_range: [1, 2]}}\n{line}\n"
    )
    message, quoted, caret = refusal(text=text).split("\n")
    before = text[: text.index("oops")].split("\n")
    assert message.startswith(f"<spec>:{len(before)}:{len(before[-1]) + 1}: ")
    assert quoted[caret.index("^") :].startswith("oops")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("format=2", "upgrade l1ctl"),
        ("controller.alpha=0,5", "decimal comma"),
        ("controller.gamma=1,000", "thousands"),
        ("controller={alpha: 0,5}", "decimal comma"),
        ("parameters={k: 0,5}", "decimal comma"),
        ("plant.x0=[0,5 1,5]", "decimal comma"),
        ("plant.x0=[0,05]", "decimal comma"),
        ("uncertainty.omega_range=[0,7, 1,2]", "decimal comma"),
        ("plant.x0=[1.5, 2 -3]", "both commas and spaces"),
        ("controller.alpha=1:10", "no number"),
        ("effects.noise=5%", "% cannot stand"),
        ("plant.x0=[.nan, 1]", "NaN"),
        ("controller.alpha=.inf", "infinite"),
        ("controller.alpha=1e999", "too large"),
        ("plant.A=[0 1; 2]", "ragged rows: row 2 has 1 entry, but row 1 has 2"),
        ("plant.A=[0 1 2 3]", "must be square"),
        ("plant.A=[0,, 1]", "comma with no entry"),
        ("plant.A=[]", "empty list"),
        ("plant.A=-[1 0; 0 1]", "write the arithmetic in each entry"),
        ("plant.A='[1 0; 0 1]/2'", "write the arithmetic in each entry"),
        ("plant.A=[1 0; 0 1]*2", "scale each entry"),
        ("plant.C=eye(2)", "write the entries out"),
        ("plant.C=[1 0; 0 1; 1 1]'", "as its transpose has"),
        ("plant.D=1", "must be zero"),
        ("plant.A=null", "needs a model"),
        ("plant.tf=1/s", "cannot go with plant.tf"),
        ("plant={A: null, B: null, tf: s/(s + 1)}", "not strictly proper"),
        ("plant={lqr: {}, K: [1 2]}", "plant.K cannot go with plant.lqr"),
        ("plant.poles=[-1+2j, -3]", "without its conjugate; add -1-2j"),
        ("plant.poles=[-1]", "has 1 pole, but the plant has 2 states"),
        ("plant.states=[a, a]", "twice"),
        ("plant.states=[x2, v]", "already stands for state 2"),
        ("plant.states=[sin, v]", "a function"),
        ("plant.feedback=none", "must be sensors, baseline, observer or adaptive"),
        ("plant.nominal={k: 1}", "belongs to a plant with an ode"),
        ("plant.gamma=1", "did you mean controller.gamma?"),
        ("controller.Gamma=1", "did you mean gamma?"),
        ("parameters={a: b, b: a}", "depends on itself"),
        ("parameters={t: 1}", "stands for time"),
        ("parameters={x1: 1}", "stands for state 1"),
        ("uncertainty.omega_range=[2, 1]", "is reversed; write the low end first: [1, 2]"),
        ("uncertainty.omega_range=[0, 1]", "must be positive"),
        ("uncertainty.omega_range=null", "is missing"),
        ("uncertainty.f=[1, 2]", "is a list of 2, but the plant has 1 input"),
        ("uncertainty.f=x[1]", "x(1)"),
        ("uncertainty.d=-1", "negative"),
        ("uncertainty.parameter_ranges={k: [1, 2]}", "is not a parameter"),
        ("filter.D=1/(2s)", "2*s"),
        ("filter.D={num: 1}", "needs both num and den"),
        ("filter.D={num: 1, den: [0, 0]}", "denominator that is zero"),
        ("filter={Z: 1, Z_pole: 2}", "cannot go with filter.Z"),
        ("controller.gamma=[1, 2]", "one gain, or three"),
        ("controller.Q=[1 2; 0 1]", "must be symmetric"),
        ("controller.Q=[1 2; 2 1]", "positive definite"),
        ("controller.Q=[1 1; 1 1]", "positive definite"),
        ("controller.K_v=[1 2]", "it must be 2×2"),
        ("controller.track=[1, 2]", "can hold only 1"),
        ("controller.track=0", "1 to 2"),
        ("controller={track: 1, K_g: [1 2]}", "set K_g to null"),
        ("controller.substeps=1.5", "whole number"),
        ("controller.y0_known=maybe", "true or false"),
        ("effects.saturation=[-1, 1]", "{min: -1, max: 2}"),
        ("effects.saturation={min: 1, max: 0}", "reversed"),
    ],
)
def test_refused_settings(refusal, setting, message):
    assert message in refusal(setting)


def laughs():
    levels = [f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]" for k in range(12)]
    return "\n".join(["a0: &a0 1", *levels])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("# nothing\n", "is empty"),
        ("[1, 2]", "must hold keys"),
        ("format: 2\nwarp: 9", "upgrade l1ctl"),
        ("plant:\n\tA: 1", "<spec>:2:1: this line is indented with a tab"),
        ("plant:\n  A: [1 2\n  B: 1", "<spec>:2:6: not valid YAML"),
        ("plant:\n  A: 1\n   B: 1", "line this key up"),
        ("% MATLAB\nplant: {}", "start a comment with #"),
        ("name: a\n---\nname: b", "second YAML document"),
        ("name: !!python/name:os.getcwd ''", "no YAML tags"),
        ("name: &a [*a]", "no anchor"),
        ("name: Gr\ufffd\ufffde", "save the file as UTF-8"),
        ("a: " + "{a: " * 5000, "limit of 20"),
        ("a: " + "['a', " * 5000, "nest"),
        ("plant: {A: " + "[" * 5000 + "]" * 5000 + "}", "too many levels"),
        (laughs(), "limit of 100,000 values"),
        ("a: &a 1\nb: [" + "*a, " * 1001 + "]", "limit of 1,000 aliases"),
        ("plant: {A: [" + "0 " * 501 + "]}", "limit of 500"),
        ("plant: {A: [" + "0;" * 501 + "]}", "limit of 500"),
    ],
    ids=lambda value: value[:20],
)
def test_refused_files(refusal, text, message):
    assert message in refusal(text=text)


def test_unreadable_files(tmp_path):
    with (tmp_path / "huge.yaml").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    for name, message in (
        ("huge.yaml", "16 MiB"),
        ("absent.yaml", "cannot read"),
        ("", "cannot read"),
    ):
        with pytest.raises(SpecError, match=message):
            load_spec(tmp_path / name)


@pytest.mark.parametrize("span", ["0.7-1.2", "0.7 - 1.2", "[0.7–1.2]", "0.7..1.2", "0.7 to 1.2"])
def test_a_range_in_prose_gets_the_list_to_write(load, refusal, span):
    advice = refusal(f"uncertainty.omega_range={span}").split("`")[1]
    assert load(f"uncertainty.omega_range={advice}").uncertainty.omega_range == (0.7, 1.2)


def test_expressions_are_checked_while_the_plant_is_at_fault(refusal):
    plant = "plant={B: [1, 2, 3], states: [a, b]}"
    message = refusal(plant, "uncertainty.f=sine(a)", "reference=[t, 2t]", "filter.D=1/(s")
    assert all(part in message for part in ("3 rows", "mean sin?", "write 2*t", "never closed"))
    sound = refusal(plant, "uncertainty.f=a + x7 + x(9) + norm(x, 1) + x", "filter.D=1/s")
    assert "uncertainty.f" not in sound and "filter.D" not in sound
