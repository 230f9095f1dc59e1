"""Long work says beforehand how long it needs. The clock here moves only as work is done."""

import pytest
from lag import lag_design
from shipped import MILD

from l1ctl import waiting
from l1ctl.defaults import draft
from l1ctl.sim import kernel
from l1ctl.sim.batch import Batch
from l1ctl.sim.loop import build_loop
from l1ctl.sim.step_control import solve
from l1ctl.spec.load import load_spec
from l1ctl.study.sweep import run
from l1ctl.study.sweep.plan import plan_study


@pytest.fixture
def charge(monkeypatch):
    """Make each call of a function take the seconds that `cost` gives for its arguments."""
    clock = [0.0]
    monkeypatch.setattr(waiting, "monotonic", lambda: clock[0])

    def charged(owner, name, cost):
        function = getattr(owner, name)

        def slow(*arguments):
            clock[0] += cost(*arguments)
            return function(*arguments)

        monkeypatch.setattr(owner, name, slow)
        return clock

    return charged


@pytest.mark.parametrize(("seconds", "notices"), [(4, 0), (10, 1)])
def test_a_sweep(charge, monkeypatch, caplog, seconds, notices):
    study = plan_study(load_spec(MILD), {"controller.gamma": range(1, 11)})
    monkeypatch.setattr(run, "run_block", lambda *_: None)
    # The workers run ahead of the reader, so the time is charged as each block is read.
    charge(run.Job, "result", lambda _: seconds)
    assert len(list(run.run_study(study, jobs=1))) == 10
    assert len(caplog.messages) == notices
    for text in caplog.messages:
        assert text.startswith("note: this sweep needs about 90 s more. It has 10 rows for 1 core")


def test_a_block_of_runs_that_are_each_short(charge, monkeypatch, caplog):
    steps = [1e-3, 1e-3 / 2, 1e-3 / 3, 1e-3 / 4]
    designs = (lag_design({"simulation.dt": dt, "simulation.output_dt": 0.01}) for dt in steps)
    loops = [build_loop(found) for found in designs]
    monkeypatch.setattr(kernel, "_WORK_PER_CALL", 1e4)
    clock = charge(Batch, "advance", lambda _, first, last: 0.002 * (last - first))
    solve(loops, [])
    # The longest takes 12,000 steps and half as many for its check: 36 s of the 90.
    assert clock[0] == pytest.approx(90, abs=1)
    (text,) = caplog.messages
    assert text.startswith("note: this block of 4 runs needs about 90 s more")


@pytest.mark.parametrize(("seconds", "notices"), [(1, 0), (10, 1)])
def test_the_proofs_of_a_large_design(charge, monkeypatch, caplog, seconds, notices):
    monkeypatch.setattr(draft, "_MANY_STATES", 0)
    charge(draft, "size_design", lambda *_: seconds)
    lag_design({"filter.D": "5/s", "controller.gamma": 500})
    assert len(caplog.messages) == notices
    for text in caplog.messages:
        assert "this design needs about 110 s more" in text and "cube" in text
