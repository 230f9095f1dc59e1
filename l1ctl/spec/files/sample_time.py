"""Whether a model in a data file is discrete, and its sample time."""

import math
from typing import NamedTuple

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.syntax.parse import number
from l1ctl.spec.faults import Fault
from l1ctl.spec.files.reading import DataFile
from l1ctl.spec.files.variables import Record, Sheet

# Names are compared in lower case, with only their letters and digits. The first one found decides.
_SAMPLING = ("sample", "sampling", "samp")
_PERIODS = (
    *("ts", "tsam", "tsamp", "tsample", "tsampling", "dt", "deltat", "timestep"),
    *(word + noun for word in _SAMPLING for noun in ("time", "period", "interval")),
)
_RATES = tuple(word + noun for word in _SAMPLING for noun in ("rate", "freq", "frequency"))
# These may as well be a final time, a height or a force.
_AMBIGUOUS = ("t", "h", "td", "t0", "tstep", "step", "stepsize", "period", "delta", "fs")
_FASTEST_GROWTH = 2.0  # in one sample, of a model that is plausibly a sampled one


class SampleTime(NamedTuple):
    seconds: float | None  # None where the file says only that the model is discrete
    stated: str  # as in "dt = 0.1"


def sample_time(file: DataFile, A: str) -> SampleTime | None:
    """The sample time that goes with the state matrix of dotted name `A`; None if continuous.

    A number with an ambiguous name, or outside the model's struct, counts unless the poles rule
    out a sampled model.
    """
    owner = A.rpartition(".")[0]
    found = _first(file, owner, _PERIODS + _RATES) or _first(file, f"{owner}.lti", ("tsam",))
    if not found:
        found = _first(file, owner, _AMBIGUOUS)
        found = found or _first(file, "", _PERIODS + _RATES + _AMBIGUOUS)
        if found and is_surely_continuous(file, A):
            return None
    return found if found and found.seconds != 0 else None


def is_surely_continuous(file: DataFile, A: str) -> bool:
    """Whether a pole lies left of the axis and outside the unit circle, as no sampled one does."""
    poles = _poles(file, A)
    return bool(((poles.real < 0) & (abs(poles) > 1)).any())


def looks_sampled(file: DataFile, A: str) -> bool:
    """Whether the poles lie where sampling puts them, so that in continuous time none decays."""
    poles = _poles(file, A)
    is_near = (poles.real > -1e-9) & (abs(poles) < _FASTEST_GROWTH)
    return bool(is_near.all() and (poles.real > 1e-3).any())


def _poles(file: DataFile, A: str) -> np.ndarray:
    try:
        return np.linalg.eigvals(np.array(file.matrix(A, "A"), dtype=float, ndmin=2))
    except (SpecError, Fault, ValueError):  # it is not square, or holds expressions
        return np.zeros(0)


def _first(file: DataFile, owner: str, spellings: tuple[str, ...]) -> SampleTime | None:
    """The first single number with one of these names, in the struct `owner` or at the top."""
    prefix = f"{owner}." if owner else ""
    record = file.find(owner) if owner else None
    # A text file has no structs, but may have dotted names.
    names = record.load() if isinstance(record, Record) else file.variables
    if not isinstance(record, Record):
        names = {k.removeprefix(prefix): v for k, v in names.items() if k.startswith(prefix)}
    plain = {name: "".join(filter(str.isalnum, name.lower())) for name in names if "." not in name}
    for spelling in spellings:
        for name in (name for name in plain if plain[name] == spelling):
            if (value := _single_number(file, prefix + name)) is None:
                continue
            if spelling in _AMBIGUOUS and not value > 0:
                continue
            seconds = 1 / value if value and spelling in (*_RATES, "fs") else value
            # MATLAB writes −1, and python-control True, for a sample time that is not known.
            stated = name if math.isnan(value) else f"{name} = {value:g}"
            return SampleTime(seconds if seconds >= 0 else None, stated)
    return None


def _single_number(file: DataFile, name: str) -> float | None:
    """NaN for True or for an expression of unknown names, and None for what is no scalar."""
    try:
        variable = file.find(name)
        if isinstance(variable, Sheet) and [row for _, row in variable.load().rows] == [["True"]]:
            return math.nan
        entries = np.array(file.matrix(name, "A"), dtype=object)
        if entries.size != 1:
            return None
        return number(entry, {}) if isinstance(entry := entries.item(), str) else float(entry)
    except ExpressionError:
        return math.nan
    except (SpecError, Fault):
        return None
