"""A linear model in a data file (variables, a struct or an ss object), and its sample time."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.syntax.parse import number
from l1ctl.spec.faults import Fault
from l1ctl.spec.files.reading import DataFile, opened
from l1ctl.spec.files.variables import UNNAMED, Record, Sheet

_LETTERS = tuple("ABCD")
_DELAYS = ("InputDelay", "OutputDelay", "InternalDelay")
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


class SampledMatrix(list[Any]):
    """Rows from a file that holds a sample time, which the spec has to confirm or set aside."""

    stated: str  # as in "m.npz holds dt = 0.1"
    likely: float | None
    seconds: float | None  # where there is no doubt

    def question(self, section: str) -> str:
        period = f"{self.likely:.12g}" if self.likely else "…"
        return (
            f"{self.stated}, as for a discrete model; in {section}, write `sample_time: {period}` "
            "if it is one with that period, or `sample_time: 0` if it is continuous"
        )


def _marked(rows: Any, file: DataFile, A: str, period: "SampleTime") -> SampledMatrix:
    owner = A.rpartition(".")[0]
    matrix = SampledMatrix(rows if isinstance(rows, list) else [rows])
    matrix.stated, matrix.likely = f"{file.label(owner)} holds {period.stated}", period.seconds
    # A period of 1 may be a True, for a period that is not known.
    is_plain = period.is_named and period.seconds != 1 and looks_sampled(file, A)
    is_sure = is_plain or _is_object(file, owner and f"{owner}.")
    matrix.seconds = period.seconds if is_sure else None
    return matrix


def read_matrix(path: Path, name: str | None, role: str) -> Any:
    """The matrix called `name`, or else the one that suits the key whose last part is `role`."""
    with opened(path) as file:
        A = chosen = UNNAMED if file.only() == UNNAMED else name or _default(file, role)
        outer, period = chosen.rpartition(".")[0], None
        if outer and isinstance(record := file.find(outer), Record) and record.kind == "ss":
            _check_standard(file, f"{outer}.", "")
            period = sample_time(file, A := _names_under(file, f"{outer}.").get("A", A))
        # Naming the matrix says that the sample time belongs to something else.
        elif role in ("A", "A_m") and (
            looks_sampled(file, A) or not (name or is_surely_continuous(file, A))
        ):
            period = sample_time(file, A)
        if period and role == "A_m":
            raise SpecError(
                f"{file.label(outer)} holds {period.stated}, as for a discrete model, but an "
                "ODE's stated model is continuous; convert it (d2c), or save the matrix by itself"
            )
        if (matrix := file.matrix(chosen, role)) == []:
            raise SpecError(f"{file.label(chosen)} is an empty matrix; delete the key")
        return _marked(matrix, file, A, period) if period and role in ("A", "B") else matrix


def _default(file: DataFile, role: str) -> str:
    if role in file.variables:
        return role
    if role in _LETTERS and (names := _model(file, None)):
        return names[role]
    only = file.only()
    # A lone matrix serves under any name, unless that says it is another of the model's.
    if only is not None and (file.is_text or only.upper() not in {*_LETTERS} - {role}):
        return only
    return role


def read_model(path: Path, name: str | None, has_C: bool, section: str = "plant") -> dict[str, Any]:
    """A and B, and any C, D and sample_time. `name` chooses among structs or objects."""
    with opened(path) as file:
        names = _model(file, name, section)
        if not names:
            raise _no_model(file, name, section)
        prefix = names["A"][:-1]
        otherwise = _by_name(file, names["A"])
        _check_standard(file, prefix, "" if _is_object(file, prefix) else otherwise)
        other_C, n = prefix + names["C"][-1].swapcase(), len(_or_empty(file, names["A"]))
        if not (has_C or file.find(names["C"])) and _or_empty(file, other_C).shape[1] == n > 0:
            raise SpecError(
                f"{path} holds {other_C}, but no {names['C']}; add `C: {_named(file, other_C)}`"
            )
        matrices = {key: file.matrix(names[key], key) for key in _LETTERS if file.find(names[key])}
        if period := sample_time(file, names["A"]):
            matrices["A"] = marked = _marked(matrices["A"], file, names["A"], period)
            matrices |= {"sample_time": marked.seconds} if marked.seconds else {}
        return {key: rows for key, rows in matrices.items() if rows != []}


def _named(file: DataFile, name: str) -> str:
    return f"{{file: {file.path.name}, name: {name}}}"


def _by_name(file: DataFile, A: str) -> str:
    return f", or if that is something else, name each matrix: `A: {_named(file, A)}`"


def _is_object(file: DataFile, prefix: str) -> bool:
    record = file.find(prefix[:-1]) if prefix else None
    return isinstance(record, Record) and bool(record.kind)


def _names_under(file: DataFile, prefix: str) -> dict[str, str]:
    for letters in ("abcd", "ABCD") if _is_object(file, prefix) else ("ABCD", "abcd"):
        if all(file.find(prefix + letter) for letter in letters[:2]):
            return {letter.upper(): prefix + letter for letter in letters}
    return {}


def _model(file: DataFile, name: str | None, section: str = "plant") -> dict[str, str]:
    """The dotted name of each of A, B, C and D; empty if the file holds no model."""
    if name:
        return _names_under(file, f"{name}.")
    records = [name for name, held in file.variables.items() if isinstance(held, Record)]
    loose = _names_under(file, "")
    if loose.get("A") == "A":
        return loose
    models = {name: names for name in records if (names := _names_under(file, f"{name}."))}
    # Beside a model, a and b are more likely two constants.
    if len(models) > 1 or (models and loose):
        held = ", ".join([*models, *["a and b"] * bool(loose)])
        raise SpecError(
            f"{file.path} holds several models ({held}); choose one, as in "
            f"`{section}: {_named(file, next(iter(models)))}`"
        )
    return next(iter(models.values()), loose)


def _no_model(file: DataFile, name: str | None, section: str) -> SpecError:
    for label, held in file.variables.items():
        is_object = held.kind if isinstance(held, Record) else getattr(held, "is_object", False)
        if is_object and name in (None, label):
            return file.refusal(label, held)
    if file.only() == UNNAMED:
        return SpecError(
            f"{file.path} holds one matrix; name a file for each: `A: {file.path.name}`"
        )
    if name:
        return SpecError(
            f"{file.path} holds no struct or ss object {name} with A and B, only {file.listing()}; "
            f"correct {section}.name, or delete it"
        )
    return SpecError(
        f"{file.path} holds no matrix called {'B' if file.find('A') else 'A'}, only "
        f"{file.listing()}; name each matrix, as in `A: {_named(file, '…')}`"
    )


def _or_empty(file: DataFile, name: str) -> Any:
    """A matrix, or an empty one for anything else."""
    try:
        return np.atleast_2d(np.array(file.matrix(name, "A"), dtype=object))
    except (SpecError, Fault):
        return np.zeros((0, 0))


def _check_standard(file: DataFile, prefix: str, otherwise: str) -> None:
    """Refuse a model whose other variables give its A and B another meaning."""
    where, A = file.label(prefix[:-1]), _names_under(file, prefix).get("A", "A")
    name = prefix + ("E" if A.endswith("A") else "e")
    E = _or_empty(file, name)
    if E.size and E.shape == _or_empty(file, A).shape and (np.eye(len(E)) != E).any():
        raise SpecError(
            f"{where} holds {name[-1]}, as for E ẋ = A x + B u; save E\\A and E\\B{otherwise}"
        )
    for name in _DELAYS if prefix else ():
        if _or_empty(file, prefix + name).any():
            raise SpecError(
                f"{where} holds {name}, which its matrices leave out; set it to zero there, and "
                "give the delay as hardware.input_delay"
            )


class SampleTime(NamedTuple):
    seconds: float | None  # None where the file says only that the model is discrete
    stated: str  # as in "dt = 0.1"
    is_named: bool  # whether its name can only mean a sample time or rate


def sample_time(file: DataFile, A: str) -> SampleTime | None:
    """The sample time that goes with the state matrix of dotted name `A`; None if continuous.

    A number with an ambiguous name, or outside the model's struct, counts unless the poles rule
    out a sampled model.
    """
    owner = A.rpartition(".")[0]
    period = _first_period(file, owner, _PERIODS + _RATES)
    period = period or _first_period(file, f"{owner}.lti", ("tsam",))
    if not period:
        period = _first_period(file, owner, _AMBIGUOUS)
        period = period or _first_period(file, "", _PERIODS + _RATES + _AMBIGUOUS)
        if period and is_surely_continuous(file, A):
            return None
    return period if period and period.seconds != 0 else None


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


def _first_period(file: DataFile, owner: str, spellings: tuple[str, ...]) -> SampleTime | None:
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
            return SampleTime(seconds if seconds >= 0 else None, stated, spelling not in _AMBIGUOUS)
    return None


def _single_number(file: DataFile, name: str) -> float | None:
    """Returns a scalar's value, NaN for True or an unknown expression, and None for others."""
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
