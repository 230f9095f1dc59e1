"""Readable ASCII, for the formats that hold nothing else."""

import re
import unicodedata

_SYMBOLS = {"‖": "|", "−": "-", "≤": "<=", "≥": ">=", "×": "x", "∂": "d", "∞": "inf", "…": "..."}
_SYMBOLS |= {"°": " deg", "±": "+-", "·": "*", "–": "-", "→": "->", "⁻": "^-", "¹": "1", "²": "^2"}
_SYMBOLS |= {"\u0302": "_hat", "\u0304": "_bar", "\u0307": "_dot", "ŷ": "y_hat", "ẋ": "x_dot"}


def spelled(character: str) -> str:
    """A Greek letter's name, a symbol's usual stand-in, or else the character's number."""
    if greek := re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")
    ):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return _SYMBOLS.get(character, f"<U+{ord(character):04X}>")
