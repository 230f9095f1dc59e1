"""Names that the plots' font cannot draw."""

import contextlib
from collections.abc import Iterable

from l1ctl.output.reports.text import printable


def glyph_warnings(names: Iterable[str]) -> list[str]:
    """A warning that lists the names with a character that no font of the plots has."""
    unusual = [name for name in dict.fromkeys(map(printable, names)) if not name.isascii()]
    if not unusual:  # which spares the loading of Matplotlib
        return []
    from matplotlib import font_manager, rcParams

    fonts: list[str] = []
    for family in rcParams["font.family"]:
        with contextlib.suppress(ValueError):
            wanted = font_manager.FontProperties(family=[family])
            fonts.append(font_manager.findfont(wanted, fallback_to_default=not fonts))
    drawn = set().union(*(font_manager.get_font(path).get_charmap() for path in fonts))
    if not (lacking := [name for name in unusual if not drawn.issuperset(map(ord, name))]):
        return []
    return [
        f"the plots' font lacks characters of {', '.join(lacking[:5])}, and shows boxes for them. "
        "Use other names, or add a font that has them to font.family in your matplotlibrc."
    ]
