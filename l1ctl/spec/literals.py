"""Numbers as people and programs write them."""

import math
import numbers
import re
from typing import Any

import numpy as np

from l1ctl.spec.faults import Fault, brief

Scalar = int | float | str  # a string is an expression, or one of INFINITIES

INFINITIES = ("inf", "-inf")
NAN = "holds NaN, which is not a number; put in the missing value"

_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_INTEGER = re.compile(r"[-+]?[0-9]{1,20}")
_SPECIAL = re.compile(r"([-+]?)\.?(nan|inf|infinity)", re.IGNORECASE)
_COMMA = re.compile(r"[-+]?[0-9.]+(?:,[0-9]+)+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]+)?")
_COLON = re.compile(r"[-+0-9.]+(?::[-+0-9.]+)+")
_MINUS = str.maketrans("−–‐‑", "----")


def literal(text: str) -> int | float | None:
    """The value of a plain decimal number, NaN or infinity; None for any other text."""
    word = text.strip() if text.isascii() else text.strip().translate(_MINUS)
    if _INTEGER.fullmatch(word):
        return int(word)
    if _DECIMAL.fullmatch(word):
        return float(word)
    special = _SPECIAL.fullmatch(word)
    return float(special[1] + special[2]) if special else None


def check_punctuation(text: str) -> None:
    """Refuse 0,5 and 1:10, which look like one number and are not."""
    word = text.strip().translate(_MINUS)
    if _COMMA.fullmatch(word):
        raise Fault(
            f"is {brief(text)}: write a decimal point in place of a decimal comma, no thousands "
            "separators, and brackets around a list",
            text,
            text.index(","),
        )
    if _COLON.fullmatch(word):
        raise Fault(f"is {brief(text)}, which is no number; write a list as [1, 10]", text)


def scalar(node: Any) -> Scalar:
    """A number, or the text of an expression that is yet to be parsed."""
    if isinstance(node, np.ndarray | np.generic) and node.size == 1:
        node = node.item()
    value = node
    if isinstance(node, str) and node.strip():
        value = literal(node)
        if value is None:
            check_punctuation(node)
            return node
        if math.isinf(value) and "inf" not in node.lower():
            raise Fault(f"is {brief(node)}, which is too large; the limit is 1.8e308", node)
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise Fault(f"must be a number or an expression, but is {brief(node)}", node)
    if isinstance(value, int) and abs(value) < 10**20:
        return value
    try:
        value = float(value) + 0.0  # no negative zero, so that equal specs hold equal bytes
    except OverflowError:
        raise Fault("is too large; the limit is 1.8e308") from None
    if math.isnan(value):
        raise Fault(NAN, node)
    return value if math.isfinite(value) else str(value)
