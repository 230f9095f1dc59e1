"""What `l1ctl verify` found, as plain data and for a person."""

from collections.abc import Iterator
from typing import Any

from l1ctl.certify.hardware import assumed_noise, conditions
from l1ctl.output.data import FORMAT, plain
from l1ctl.output.reports.text import (
    Data,
    paragraph,
    printable,
    sentence,
    short_report,
    show,
    table,
    upward,
)
from l1ctl.spec.load import dump_spec
from l1ctl.study.verify.result import Verification
from l1ctl.study.verify.runs import origin

_BOUNDED = ("x", "y", "u", "u_applied")
_DIGITS = 4


def verify_data(result: Verification) -> dict[str, Any]:
    spec, tube, example = result.design.spec, result.tube, result.counterexample
    requirements = [
        {
            "signal": required.name,
            "range": [required.low, required.high],
            "origin": origin(spec, required.signal, required.index),
            "status": result.status(required),
            "tube": result.proved(required),
            "runs": result.simulated(required),
        }
        for required in spec.requirements
    ]
    data = {
        "format": FORMAT,
        "name": spec.name,
        "verified": result.reason is None,
        "status": "broken" if example else "unknown" if result.reason else "proved",
        "reason": result.reason and result.reason.text,
        "reason_key": result.reason and result.reason.key,
        "t_end": spec.simulation.t_end,
        "t_proved": tube.times[-1] if tube else 0.0,
        **{f"{name}_max": tube and tube.peak(name) for name in _BOUNDED},
        "equilibrium": spec.plant.ode and {"x": spec.plant.ode.x_e, "u": spec.plant.ode.u_e},
        "covers": result.covers if tube else (),
        "conditions": (*assumed_noise(spec), *conditions(result.design)),
        "requirements": requirements,
        "counterexample": example
        and {"settings": example.settings, "spec": dump_spec(example.spec)},
        "runs": {"count": len(result.samples)}
        | {f"{name}_max": result.peaks(name) if result.samples else None for name in _BOUNDED},
        "cells": tube and tube.cells,
        "step": tube and tube.step,
        "states": spec.plant.states,
        "inputs": spec.plant.inputs,
    }
    return dict(plain(data))


def verify_report(data: Data) -> str:
    verdict = {"proved": "VERIFIED", "broken": "FAILS", "unknown": "NOT VERIFIED"}[data["status"]]
    head = [f"{printable(data['name'])}: {verdict} for 0 ≤ t ≤ {show(data['t_end'])} s"]
    head += paragraph(sentence(data["reason"])) if data["reason"] else []
    if example := data["counterexample"]:
        head += table(example["settings"].items())
    for condition in data["conditions"] if data["x_max"] else ():
        head += paragraph(f"It assumes that {condition}.")
    if data["verified"] and not data["requirements"]:
        head += paragraph("The spec has no requirements, so only the bounds below are proved.")
    return short_report(head, [*_requirements(data)], [*_bounds(data)], rest="--json")


def _requirements(data: Data) -> Iterator[str]:
    if data["requirements"]:
        rows = [
            (
                measured_from(r["signal"], r["origin"]),
                *(_range(r["range"]), r["status"], _outward(r["tube"]), show(r["runs"], 4)),
            )
            for r in data["requirements"]
        ]
        yield "Requirements"
        yield from table([("", "required", "", "tube", "simulated"), *rows])


def _bounds(data: Data) -> Iterator[str]:
    if data["x_max"] is None:
        return
    runs = data["runs"]
    yield from paragraph(f"The tube holds for {'; '.join(data['covers'])}.", 0)
    if data["equilibrium"] and any(map(any, data["equilibrium"].values())):
        yield from paragraph("These are measured from the equilibrium.")
    names = [*data["states"], *data["inputs"]]
    bounds, peaks = ([*part["x_max"], *part["u_applied_max"]] for part in (data, runs))
    rows = [
        (f"|{name}|", upward(bound), show(peak, _DIGITS))
        for name, bound, peak in zip(names, bounds, peaks, strict=True)
    ]
    yield from table([("", "bound", f"worst of {runs['count']} runs"), *rows])


def measured_from(name: str, origin: float) -> str:
    return f"{name} {'−' if origin > 0 else '+'} {show(abs(origin))}" if origin else name


def _range(ends: list[float | None]) -> str:
    low, high = ends
    return f"[{'-inf' if low is None else show(low)}, {'inf' if high is None else show(high)}]"


def _outward(ends: list[float] | None) -> str:
    if ends is None:
        return show(None)
    return f"[{show(-float(upward(-ends[0])), _DIGITS)}, {upward(ends[1])}]"
