"""Logs as instruments write them."""

from pathlib import Path

import pytest

SCOPE = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-0.25,2.5e-01,\n0,1,7,\n1,2,8,\n2,3,9,\n"
SETTINGS = '"Points =",3,\n"Channels","A","B"\n"Gain =",10,1\n'


@pytest.fixture
def read(load, refusal, tmp_path, monkeypatch):
    """The times and values of a reference from this text, or the message that refuses it."""
    monkeypatch.chdir(tmp_path)

    def read(text, fields="", refused=False):
        Path("log.csv").write_text(text, encoding="utf-8")
        setting = f"reference={{file: log.csv, {fields}}}"
        return refusal(setting) if refused else tuple(load(setting).document["reference"].values())

    return read


@pytest.mark.parametrize("column", ["2", "CH1"])
def test_an_oscilloscope_numbers_its_samples(read, column):
    assert read(SCOPE, f"column: {column}") == ((-0.25, 0, 0.25), (1, 2, 3))
    assert "positive step" in read(SCOPE.replace("2.5e-01", "0"), "column: 2", refused=True)


@pytest.mark.parametrize(
    ("header", "end"),
    [
        ("time (us),r", 0.00005),
        ("Time [µs],r", 0.00005),
        ("TimeUS,r", 0.00005),
        ("t_ms,r", 0.05),
        ("t/ms,r", 0.05),
        ("millis,r", 0.05),
        ("elapsed (min),r", 3000),
        ("Time,Channel A\n(ms),(V)", 0.05),
        ("# t (ms),r", 0.05),
        ("time (s),r", 50),
        ("t,ms", 50),
        ("time of day,r", 50),
        ("time (seconds since start),r", 50),
    ],
)
def test_the_unit_of_time(read, header, end):
    text = f"{header}\n0,1\n50,2\n"
    assert read(text) == ((0, end), (1, 2))
    assert read(text, "t_unit: s")[0] == (0, 50)


def test_a_devices_clock_starts_with_the_log(read):
    text = "frame, time (us), goal\n0, 30000000, 0\n1, 32000000, 10\n"
    assert read(text, "t: time (us), column: goal") == ((0, 2), (0, 10))
    assert read("t (ms),r\n500,0\n2000,1\n")[0] == (0.5, 2)


@pytest.mark.parametrize("header", ["time (ticks),r", "sample,r"])
def test_an_unknown_unit_is_asked_for(read, header):
    text = f"{header}\n0,5\n1,6\n2,7\n"
    assert "`t_unit: 0.02`" in read(text, refused=True)
    assert read(text, "t_unit: 0.02") == ((0, 0.02, 0.04), (5, 6, 7))
    assert "t_unit is" in read(text, "t_unit: -1", refused=True)


@pytest.mark.parametrize("column", ["2", "A (V)", "A"])
def test_a_preamble_is_skipped(read, column):
    text = SETTINGS + '"Time (s)","A (V)","B (V)"\n0,0,5\n1,1,5\n2,1,5\n'
    assert read(text, f"column: {column}") == ((0, 1, 2), (0, 1, 1))


def test_data_are_never_taken_for_a_preamble(read):
    assert "log.csv:4" in read("t,r\n0,0\n1,1\nt,r\n2,1\n3,1\n", refused=True)
    assert "log.csv:2" in read("t,r\nO,0\n1,1\n2,1\n", refused=True)


def test_a_line_break_in_a_quoted_note(read):
    text = 't,goal,note\n0,0,"first line\n5,5,""second"" line"\n1,1,hold\n'
    assert read(text, "column: goal") == ((0, 1), (0, 1))
    assert "log.csv:5" in read(text + "2,x,end\n", "column: goal", refused=True)
    assert read('t,goal,note\n0,0,"\n1,1,"\n2,1,end\n', "column: goal")[0] == (0, 1, 2)
