"""What an exported header promises, read from its text as a user would read it."""

import re
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Promise:
    call: str  # the step that the header tells its reader to call, as C
    bounds: dict[str, float]  # on the states and then the inputs, from the equilibrium
    r_max: np.ndarray
    rho_0: float
    shares_gain: bool  # it says that all inputs must have the same gain
    gain_may_change: bool
    demands_exact_state: bool
    late_sensors_start_at_x0: bool


def read_promise(header: str) -> Promise | None:
    """None where the loop is not certified. A header that cannot be read raises an error."""
    text = " ".join(header.replace("\n *", " ").split())
    if "NOT CERTIFIED" in text:
        return None

    def quoted(pattern: str) -> str:
        if not (match := re.search(pattern, text)):
            raise ValueError(f"the header has nothing like {pattern!r}")
        return match[1]

    bounds = re.findall(r"\|(\w+)\| <= ([^\s,]+)", quoted(r"is CERTIFIED(.*?)It covers"))
    text = text.replace("a start at rest", "every start with |x0| <= 0")
    text = text.replace("a reference of zero", "every reference with |r| <= 0")
    sizes = quoted(r"every reference with \|+r\|+ <= (\[.*?\]|\S+)").strip("[]").split(",")
    return Promise(
        call=quoted(r"(\w+\(&state, [\w, ]+\));"),
        bounds={name: float(value) for name, value in bounds},
        r_max=np.broadcast_to([*map(float, sizes)], int(quoted(r"#define \w+_NR (\d+)"))),
        rho_0=float(quoted(r"every start with \|+x0\|+ <= (\S+)")),
        shares_gain="the same on all inputs" in text,
        gain_may_change="changes at any time" in text,
        demands_exact_state="the x passed for the baseline is exact" in text,
        late_sensors_start_at_x0="late sensors read the output at x0" in text,
    )
