"""The variables of NumPy's files and of Excel workbooks, where each sheet is one."""

import functools
import io
import warnings
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.files.variables import Cells, Matrix, Other, Sheet, Variable, Variables

_XML_BYTES = 16 * limits.FILE_BYTES


def npy_variable(opened: Callable[[], IO[bytes]]) -> Variable:
    layout, stream = np.lib.format, opened()
    first = layout.read_magic(stream) == (1, 0)
    read_header = layout.read_array_header_1_0 if first else layout.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "biufc":
        return Other("text" if dtype.kind in "SU" else "an array of Python objects or records")
    return Matrix(shape, lambda: layout.read_array(opened(), allow_pickle=False))


def variables(data: bytes, source: str) -> Variables:
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        if sum(member.file_size for member in archive.infolist()) > _XML_BYTES:
            raise SpecError(
                f"{source} unpacks to more than the limit of {_XML_BYTES >> 20} MiB; save the "
                "sheet that is needed as a CSV file"
            )
        return _sheets(data, source)
    arrays = [name for name in names if name.endswith(".npy")]
    if names and not arrays:
        raise SpecError(f"{source} is a zip archive, but no .npz or .xlsx file; save it as one")
    return {name[:-4]: npy_variable(functools.partial(archive.open, name)) for name in arrays}


def _sheets(data: bytes, source: str) -> Variables:
    try:
        import openpyxl
    except ImportError:
        raise SpecError(
            f"reading {source} needs openpyxl; run `pip install openpyxl`, or save the sheet as a "
            "CSV file"
        ) from None

    @functools.cache
    def book(computed: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)

    def cells(title: str) -> Cells:
        place, rows = f"{source}[{title}]", []
        values, formulas = book(True)[title], functools.cache(lambda: written(title))
        values.reset_dimensions()  # some programs state them wrongly
        for number, row in enumerate(values.iter_rows(), start=1):
            texts = ["" if cell.value is None else str(cell.value).strip() for cell in row]
            unset = {k for k, cell in enumerate(row) if not texts[k] and cell.data_type == "n"}
            if unset and unset.intersection(formulas().get(number, ())):
                raise SpecError(
                    f"{place}:{number}: a formula in this row has no stored value; open the "
                    "workbook in a spreadsheet program and save it, or write the number"
                )
            while texts and not texts[-1]:
                texts.pop()
            rows += [(number, texts)] if texts else []
        return Cells(place, rows, "\t", [])

    def written(title: str) -> dict[int, list[int]]:
        """The columns that hold formulas, by row."""
        sheet = book(False)[title]
        sheet.reset_dimensions()
        return {
            number: [k for k, cell in enumerate(row) if cell.data_type == "f"]
            for number, row in enumerate(sheet.iter_rows(), start=1)
        }

    def is_used(sheet: Any) -> bool:
        sheet.reset_dimensions()
        return any(cell is not None for row in sheet.iter_rows(values_only=True) for cell in row)

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
        titles = [sheet.title for sheet in book(True).worksheets if is_used(sheet)]
    return {title: Sheet(functools.partial(cells, title)) for title in titles}
