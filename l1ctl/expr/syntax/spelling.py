"""What to tell a user about a name that is not known, or an operator that is missing."""

import difflib

from l1ctl.expr.syntax.functions import CALLABLE
from l1ctl.expr.syntax.tokens import Token

_OTHER_SPELLINGS = {
    "e": "exp(1)", "heaviside": "step", "sgn": "sign", "pow": "a^b", "power": "a^b",
    "arcsin": "asin", "arccos": "acos", "arctan": "atan", "if": "piecewise", "where": "piecewise",
    "sind": "sin(a*pi/180)", "cosd": "cos(a*pi/180)", "tand": "tan(a*pi/180)",
    **dict.fromkeys(("interp", "interp1", "interp2", "lookup"), "a name listed under tables"),
    **dict.fromkeys(("tf", "zpk"), "an expression in s, or {num: [...], den: [...]}"),
}  # fmt: skip
_UNITS = ("ms", "us", "µs", "μs", "sec", "Hz", "kHz", "deg", "rad")


def missing_operator(before: Token, after: Token, in_divisor: bool) -> str:
    if before.kind == "number" and after.text in _UNITS:
        return "a number takes no unit; times are in seconds, and angles in radians"
    if before.kind == "number" and after.text.startswith("_"):
        return "a number takes no _; write its digits together"
    hint = f"an operator is missing; for a product, write {before.text}*{after.text}"
    return hint + (", and put brackets around a whole divisor" if in_divisor else "")


def unknown_name(name: str, called: bool, known: list[str], tables: list[str]) -> str:
    """The message for `name`, which is `called` if a bracket follows it."""
    if name in CALLABLE:
        return f"{name} is a function; write {name}(...)"
    if name.lower() in ("inf", "nan"):
        return f"{name} is not allowed; give a finite number"
    by_lower = {word.lower(): word for word in (*CALLABLE, *(tables if called else known))}
    close = [by_lower[word] for word in difflib.get_close_matches(name.lower(), by_lower, 1)]
    nearest = _OTHER_SPELLINGS.get(name.lower()) or next(iter(close), None)
    kind, options = ("function", [*tables, *sorted(CALLABLE)]) if called else ("name", known)
    if nearest:
        return f"unknown {kind} {name}; did you mean {nearest}?"
    listing = ", ".join(options if called or len(options) < 13 else [*options[:12], "..."])
    return f"unknown {kind} {name}; known here: {listing}"
