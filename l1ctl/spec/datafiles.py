"""Matrices from .mat, .npz, .npy and .csv files. Sizes are checked before any is loaded."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.delimited import read_delimited
from l1ctl.spec.encoding import read_file
from l1ctl.spec.matfile import check_variable

ARCHIVES = (".mat", ".npz")
SUFFIXES = (*ARCHIVES, ".npy", ".csv", ".tsv", ".txt", ".dat")

_MATLAB_NUMBERS = ("double", "single", "sparse", "logical", "int", "uint")
_SAVE = {
    ".mat": "in MATLAB, use [A, B, C] = ssdata(sys); save('model.mat', 'A', 'B', 'C', '-v7')",
    ".npz": "save plain arrays with numpy.savez('model.npz', A=A, B=B, C=C)",
    ".npy": "save a plain array with numpy.save",
}


def read_matrix(path: Path, name: str) -> Any:
    """The matrix in a file as nested lists; in an archive, the one called `name`."""
    if path.suffix.lower() in _SAVE:
        return read_archive(path, [name])[name]
    return read_delimited(path, name)


def read_archive(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Any]:
    """The named matrices of a binary file, as nested lists."""
    suffix, data, names = path.suffix.lower(), read_file(path), [*required, *optional]
    try:
        if suffix == ".npy":
            present, arrays = names, {names[0]: _npy(io.BytesIO(data), path, "the array")}
        else:
            present, arrays = (_mat if suffix == ".mat" else _npz)(data, path, names)
    except SpecError:
        raise
    except Exception:  # the readers raise a dozen kinds of error on a damaged file
        raise SpecError(f"{path} is damaged, or no {suffix} file; {_SAVE[suffix]}") from None
    for name in required:
        if name not in arrays:
            held = ", ".join(present[:10]) or "nothing"
            raise SpecError(f"{path} holds no matrix called {name}, only {held}; {_SAVE[suffix]}")
    for name, array in arrays.items():
        if not np.isfinite(array).all() or np.any(np.imag(array)):
            raise SpecError(f"{name} in {path} holds NaN, infinite or complex entries; mend them")
    return {name: np.real(array).astype(float).tolist() for name, array in arrays.items()}


def check_continuous_model(path: Path, A: Any, has_C: bool) -> None:
    """Refuse an archive whose other variables give its A and B another meaning."""

    def held(name: str) -> Any:
        try:
            return np.atleast_2d(read_archive(path, [name])[name])
        except SpecError:  # absent, or no matrix
            return np.zeros((0, 0))

    n, E, Ts = len(np.atleast_2d(A)), held("E"), held("Ts")
    otherwise = f"if that is something else, name the file for each matrix: `A: {path.name}`"
    if E.shape == (n, n) and (np.eye(n) != E).any():
        raise SpecError(
            f"{path} holds E, as for E ẋ = A x + B u; save E\\A and E\\B, or {otherwise}"
        )
    if Ts.size == 1 and Ts.any():
        raise SpecError(f"{path} holds Ts, as for a discrete model; use d2c first, or {otherwise}")
    if not has_C and held("c").shape[1] == n:
        raise SpecError(f"{path} holds c, but no C; add `C: {{file: {path.name}, name: c}}`")


def _check(path: Path, name: str, shape: Sequence[int], numeric: bool) -> None:
    if not numeric or len(shape) > 2:
        raise SpecError(f"{name} in {path} is no matrix of numbers; {_SAVE[path.suffix.lower()]}")
    if max(shape, default=0) > limits.STATES:
        size = "×".join(map(str, shape))
        raise SpecError(
            f"{name} in {path} is {size}, past the limit of {limits.STATES} rows or columns; "
            "reduce the model"
        )


def _npy(stream: IO[bytes], path: Path, name: str) -> Any:
    layout = np.lib.format
    first = layout.read_magic(stream) == (1, 0)
    shape, _, dtype = (layout.read_array_header_1_0 if first else layout.read_array_header_2_0)(
        stream
    )
    _check(path, name, shape, dtype.kind in "biufc")
    stream.seek(0)
    return layout.read_array(stream, allow_pickle=False)


def _npz(data: bytes, path: Path, names: list[str]) -> tuple[list[str], dict[str, Any]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        arrays = {}
        for name in filter(members.__contains__, names):
            with archive.open(members[name]) as stream:
                arrays[name] = _npy(stream, path, name)
    return list(members), arrays


def _mat(data: bytes, path: Path, names: list[str]) -> tuple[list[str], dict[str, Any]]:
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise SpecError(f"{path} is in MATLAB's v7.3 format, which is not read; {_SAVE['.mat']}")
    with warnings.catch_warnings(action="ignore"):
        listing = scipy.io.whosmat(io.BytesIO(data))
        for name, shape, kind in listing:
            if name in names:
                _check(path, name, shape, kind.startswith(_MATLAB_NUMBERS))
        if scipy.io.matlab.matfile_version(io.BytesIO(data))[0] == 1:
            for name, variable in scipy.io.matlab.varmats_from_mat(io.BytesIO(data)):
                if name in names:
                    check_variable(variable.getvalue())
        loaded = scipy.io.loadmat(io.BytesIO(data), variable_names=names)
    arrays = {name: _dense(loaded[name]) for name in names if name in loaded}
    return [name for name, _, _ in listing], arrays


def _dense(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray):
        return matrix
    matrix = matrix.tocsc()
    matrix.check_format()  # toarray trusts the indices
    return matrix.toarray()
