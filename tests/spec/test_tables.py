"""Logged signals and lookup tables in a spec."""

import re

import numpy as np
import openpyxl
import pytest
import scipy.io

from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME, state
from l1ctl.spec.load import dump_spec, parse_spec, with_overrides

TIMES = np.array([-1, 0.25, 1.5, 9])
LOG, AT_TIMES = np.array([[0, 1], [0.5, 2], [2.5, -2]]), [1, 1.5, 0, -2]
GRID = "{x: [0, 1], y: [0, 2, 4], values: [1 2 3; 5 7 9]}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def sampled(expression):
    return evaluate(expression, {TIME: TIMES}).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n0.5,2\n2.5,-2\n",
        "Flight 12, north\n\ntime (s),pitch\n0,1\n0.5,2\n2.5,-2\n,\n",
        "t;r\r\n0;1\r\n0,5;2\r\n2,5;-2",
        "# t r\n0 1\n0.5 2\n2.5 -2",
        ",t,r\n0,0,1\n1,0.5,2\n2,2.5,-2",
        ",0,1\n0,0,1\n1,0.5,2\n2,2.5,-2",
        ",,\n,t,r\n,0,1\n,0.5,2\n,2.5,-2",
        "2.5,-2\n0.5,2\n0,1",
        "[0 1; 0.5 2; 2.5 -2]",
    ],
)
def test_each_way_to_save_a_log(load, folder, text):
    (folder / "log.csv").write_text(text)
    spec = load("reference={file: log.csv}")
    assert sampled(spec.reference[0]) == AT_TIMES
    assert spec == load("reference=log.csv") == load("reference.file=log.csv")


def test_logs_in_other_files_and_keys(load):
    np.save("log.npy", LOG)
    scipy.io.savemat("log.mat", {"t": LOG[:, 0], "r": LOG[:, 1], "both": LOG})
    book = openpyxl.Workbook()
    for row in [["t", "r"], *LOG.tolist()]:
        book.active.append(row)
    book.save("log.xlsx")
    spec = load(
        "reference={file: log.xlsx, column: r}",
        "uncertainty.f=log.npy",
        "uncertainty.omega={t: {file: log.mat, name: t}, values: {file: log.mat, name: r}}",
        "tables.g={file: log.mat, name: both}",
        "uncertainty.unmatched=[g(t), 0]",
    )
    signals = spec.reference, spec.uncertainty.f, spec.varying_omega, spec.uncertainty.unmatched
    assert [sampled(entries[0]) for entries in signals] == [AT_TIMES] * 4


def test_columns_that_are_not_chosen_may_hold_anything(load, refusal, folder):
    (folder / "log.csv").write_text("t,mode,a,b,spare\n0,up,1,2,\n0.5,,2,4,3\n2.5,down,-2,-4\n")
    spec = load("plant.B=[1 0; 0 1]", "reference={file: log.csv, columns: [4, a]}")
    assert [sampled(r) for r in spec.reference] == [[2 * v for v in AT_TIMES], AT_TIMES]
    assert "did you mean spare?" in refusal("reference={file: log.csv, column: spar}")
    assert "log.csv:2: the entry in column 5 is empty" in refusal(
        "reference={file: log.csv, column: spare}"
    )


def test_a_repeated_time_is_a_jump(load):
    spec = load("reference={t: [0, 1.5, 1.5, 1.5, 3], values: [0, 3, 100, 7, 7]}")
    assert sampled(spec.reference[0]) == [0, 0.5, 7, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n2,1\n1,1\n3,1", "1 follows 2 at line 3 of log.csv; sort"),
        ("t,r\n0,1\n1,NaN\n2,1", "log.csv:3: the entry in column 2 is 'NaN'; write a plain number"),
        ("t,r\n0,1\n1,\n2,1", "log.csv:3: the entry in column 2 is empty"),
        ("0,1\n,2\n2,1", "log.csv:2: the entry in column 1 is empty"),
        ("2024-05-01 12:00:00,1\n2024-05-01 12:00:01,2", "number of seconds"),
        ("t,r\n0,1\n0,5,2\n1,3", "log.csv:3: this row has 3 entries"),
        ("time,a,b\n0,1,\n1,2,", "log.csv:2: the entry in column 3 is empty"),
        ("1\n2\n3", "has one column"),
        ("t,r\n0,1", "only one time"),
        ("t,r", "holds no numbers"),
        ("0,0\n1e-300,1e10", "too steep"),
    ],
)
def test_refused_logs(refusal, folder, text, message):
    (folder / "log.csv").write_text(text)
    assert message in refusal("reference={file: log.csv}")


def test_advice_works_when_followed(load, refusal, folder):
    (folder / "log.csv").write_text("0,1,5\n0.5,2,5\n2.5,-2,5")
    choice = re.search("`(.*)`", refusal("reference=log.csv"))[1]
    assert sampled(load(f"reference={{file: log.csv, {choice}}}").reference[0]) == AT_TIMES
    choice = re.search("`(.*)`", refusal("tables.g=log.csv"))[1]
    spec = load(f"tables.g={{file: log.csv, {choice}}}", "reference=g(t)")
    assert sampled(spec.reference[0]) == AT_TIMES
    (folder / "log.csv").write_text("Count,Time (s),R\n1,0,1\n2,0.5,2\n3,2.5,-2")
    choice = re.search("`(.*)`", refusal("reference={file: log.csv, column: r}"))[1]
    spec = load(f"reference={{file: log.csv, column: r, {choice}}}")
    assert sampled(spec.reference[0]) == AT_TIMES
    np.savetxt("late.csv", np.add(LOG, [1.7e9, 0]), delimiter=",")
    shifted = re.search(r"write (g\(.*\))", refusal("reference=late.csv"))[1]
    assert sampled(load("tables.g=late.csv", f"reference={shifted}").reference[0]) == AT_TIMES


@pytest.mark.parametrize("corner", ["", "a/b", "NaN"])
def test_a_table_in_two_variables(load, folder, corner):
    (folder / "g.csv").write_text(f"Pitching moment\n{corner},4,2,0\n0,3,2,1\n1,9,7,5\n")
    spec = load("tables.g={file: g.csv}", "uncertainty.f=g(x1, x2)")
    assert spec == load(f"tables.g={GRID}", "uncertainty.f=g(x1, x2)")
    assert evaluate(spec.uncertainty.f[0], {state(0): 0.25, state(1): 3}) == 0.75 * 2.5 + 0.25 * 8


def test_a_bad_knot_in_the_first_row_is_named(refusal, folder):
    (folder / "g.csv").write_text("a/b,#REF!,2\n0,3,2\n1,9,7\n")
    assert "g.csv:1: the entry in column 2 is '#REF!'" in refusal("tables.g=g.csv")


def test_a_table_stands_in_any_number(load):
    spec = load(
        f"tables={{g: {GRID}, h: {{x: [0, pi], values: [0, 4]}}}}",
        "parameters={k: 0.5, c: 'g(k, 0)'}",
        "uncertainty.parameter_ranges={k: [0, 0.75]}",
        "plant.A=[0 1; -c -h(pi/2)]",
        "plant.poles=[-h(pi) ± 1j]",
        "filter.D=h(pi)/s",
    )
    assert spec.plant.A.tolist() == [[0, 1], [-3, -2]]
    assert spec.plant.poles == (-4 + 1j, -4 - 1j)
    assert spec.filter.D[0][0].num == (4,)
    assert spec.uncertainty.parameter_spans["c"] == pytest.approx((1, 4))
    curve = with_overrides(
        spec, {"tables.g": {"x": [0, 1], "values": [0, 6]}, "parameters.c": "g(k)"}
    )
    assert curve.parameters["c"] == 3


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("tables.g=[1, 2]", "must be a table"),
        ("tables.g={x: [0, 1]}", "needs either file, or x and values"),
        ("tables.g={x: [0, 1], file: a.csv}", "needs either file"),
        ("tables.g={x: [0, 1, 2], values: [1, 2]}", "has 2 values, but x has 3 entries"),
        (
            "tables.g={x: [0, 1, 2], y: [0, 1], values: [1 2 3; 4 5 6]}",
            "one row for each entry of x",
        ),
        ("tables.g={x: [0, 1], values: [1 2; 3 4]}", "add y"),
        ("tables.g={x: [0, 1], y: [0, 2, 1, 3], values: [1 2 3 4; 5 6 7 8]}", "entry 3 of y"),
        ("tables.g={x: [0, k], values: [1, 2]}", "holds no parameters"),
        ("tables.g={x: [0, NaN], values: [1, 2]}", "NaN"),
        (f"tables.sin={GRID}", "stands for a function"),
        (f"tables.x2={GRID}", "stands for state 2"),
        ("reference=interp1(t)", "listed under tables"),
    ],
)
def test_refused_tables(refusal, setting, message):
    assert message in refusal(setting)


def test_a_long_log_is_written_out_whole(load, refusal, folder, monkeypatch):
    log = np.column_stack([np.arange(20_000) / 997, np.random.default_rng(0).normal(size=20_000)])
    np.savetxt("log.csv", log, delimiter=",")
    spec = load("reference=log.csv")
    again = parse_spec(dump_spec(spec))
    assert again == spec
    assert np.array_equal(evaluate(again.reference[0], {TIME: log[:, 0]}), log[:, 1])
    monkeypatch.setattr("l1ctl.spec.limits.TABLE_NUMBERS", 50_000)
    assert "limit of 50,000 numbers" in refusal("reference=log.csv", "uncertainty.f=log.csv")
