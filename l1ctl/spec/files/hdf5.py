"""The variables of the HDF5 files that MATLAB writes with -v7.3, and Octave with -hdf5."""

import io
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from l1ctl.spec import limits
from l1ctl.spec.files.variables import Matrix, Other, Record, Variable, Variables

_NUMBERS = ("double", "single", "logical", "int", "uint")
_OTHER_CLASSES = {"cell": "a cell array", "char": "text", "function_handle": "a function handle"}


def variables(data: bytes) -> Variables:
    return _members(h5py.File(io.BytesIO(data), "r"))


def _members(group: h5py.Group) -> Variables:
    return {name: _variable(_own(group, name)) for name in group if not name.startswith("#")}


def _own(group: h5py.Group, name: str) -> Any:
    """Returns the member, or None if it is a link, which could lead into any other file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    node = group[name]
    return None if isinstance(node, h5py.Dataset) and (node.external or node.is_virtual) else node


def _variable(node: Any) -> Variable:
    if node is None:
        return Other("a link to other data")
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return _from_octave(_word(_own(node, "type")[()]), _own(node, "value"))
    kind = _word(node.attrs.get("MATLAB_class", ""))
    if kind == "struct" and isinstance(node, h5py.Group):
        return Record("", lambda: _members(node))
    if kind in _OTHER_CLASSES or not kind:
        return Other(_OTHER_CLASSES.get(kind, "HDF5 data with no MATLAB class"))
    if not kind.startswith(_NUMBERS) or "MATLAB_object_decode" in node.attrs:
        return Other(f"a MATLAB {kind} object", is_object=True)
    if node.attrs.get("MATLAB_empty"):
        return Matrix((0, 0), lambda: np.zeros((0, 0)))
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(_own(node, "jc")) - 1
        return Matrix(shape, lambda: _sparse(node, shape, ("data", "ir", "jc")))
    return Matrix(node.shape[::-1], lambda: _numbers(node))


def _from_octave(kind: str, value: Any) -> Variable:
    if kind == "scalar struct":
        return Record("", lambda: _members(value))
    if "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return Matrix((0, 0), lambda: np.zeros((0, 0)))
    if kind.startswith("sparse"):
        shape = int(_own(value, "nr")[()]), int(_own(value, "nc")[()])
        return Matrix(shape, lambda: _sparse(value, shape, ("data", "ridx", "cidx")))
    if kind.endswith(("matrix", "scalar", "bool")):
        return Matrix(value.shape[::-1], lambda: _numbers(value))
    return Other(f"of Octave's type {kind}")


def _word(value: Any) -> str:
    return value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)


def _numbers(dataset: h5py.Dataset) -> Any:
    if dataset.nbytes > limits.FILE_BYTES:
        raise ValueError("more entries than the matrix has places")
    array = np.asarray(dataset[()]).T  # stored by columns
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _sparse(group: h5py.Group, shape: tuple[int, int], names: tuple[str, ...]) -> Any:
    if names[0] not in group:
        return np.zeros(shape)
    data, rows, starts = (_numbers(_own(group, name)).ravel() for name in names)
    matrix = scipy.sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape)
    matrix.check_format()  # toarray trusts the indices
    return matrix.toarray()
