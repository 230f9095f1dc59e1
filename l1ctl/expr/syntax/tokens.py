"""Text to tokens, forgiving the characters that come with a paste from a PDF or from MATLAB."""

import re
import unicodedata
from typing import Literal, NamedTuple

from l1ctl.expr.errors import ExpressionError

MAX_LENGTH = 10_000

# One character for one, so that offsets still point into the user's text.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"ˆ": "^"}
)
_SYNONYMS = {
    "**": "^", ".^": "^", ".*": "*", "./": "/",
    "≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=",
    "&&": "and", "&": "and", "||": "or", "|": "or", "!": "not", "~": "not",
}  # fmt: skip
_POWERS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_HINTS = {
    "=": "give only the right-hand side, or write == to compare",
    "%": "start a comment with #, and write mod(a, b) for a remainder",
    ";": "give one expression here, and use a list for several",
    "√": "write sqrt(...)",
    "‖": "write norm(x)",
    **dict.fromkeys("{}", "group with ( and )"),
    **dict.fromkeys("'’", "there is no transpose or derivative; write norm(x)^2 for x'*x"),
    **dict.fromkeys(_POWERS, "write a power with ^, as in s^2"),
}
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d{_POWERS}][^\W{_POWERS}]*)
    | (?P<operator>\*\*|\.[*/^]|[<>=!~]=|&&|\|\||[-+*/^<>≤≥≠&|!~(),\[\]])
    | (?P<other>\S)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: Literal["number", "name", "operator", "end"]
    text: str
    offset: int


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, with each operator in one spelling, and an `end` token last."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}; "
            "shorten it"
        )
    tokens = []
    for match in _TOKEN.finditer(text.translate(_LOOKALIKES)):
        word, offset = match.group(), match.start()
        if match.lastgroup == "other":
            shown = word if word.isprintable() else unicodedata.name(word, ascii(word))
            hint = _HINTS.get(word, "remove it")
            raise ExpressionError(f"{shown} cannot stand in an expression; {hint}", offset)
        if match.lastgroup == "number":
            tokens.append(Token("number", word, offset))
        elif match.lastgroup == "name" and word not in ("and", "or", "not"):
            tokens.append(Token("name", word, offset))
        else:
            tokens.append(Token("operator", _SYNONYMS.get(word, word), offset))
    return [*tokens, Token("end", "", len(text.rstrip()))]
