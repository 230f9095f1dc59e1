"""What an exported header promises, read from its text as a user would read it."""

import re
from dataclasses import dataclass, field

import numpy as np

_SIZES = r"(\[.*?\]|[\d.e+-]+)"


@dataclass(frozen=True)
class Promise:
    call: str  # the step that the header tells its reader to call, as C
    r_max: np.ndarray
    # On the states and then the inputs, from the equilibrium. Empty where nothing is proved.
    bounds: dict[str, float] = field(default_factory=dict)
    rho_0: float = 0.0
    is_envelope: bool = False
    is_scaled: bool = False  # it covers less than the spec's own reference, start or disturbances
    disturbance_share: float = 1.0
    change_share: float = 1.0  # of the plant's changes in time
    assumed_noise: list[float] | float = 0.0  # the bound on noise for which the spec has none
    shares_gain: bool = False  # it says that all inputs must have the same gain
    gain_may_change: bool = False
    demands_exact_state: bool = False
    avoids_limits: bool = False

    @property
    def is_add_on(self) -> bool:
        return "step_add" in self.call


def read_promise(header: str) -> Promise:
    """A header that cannot be read raises an error."""
    text = " ".join(header.replace("\n *", " ").split())

    def quoted(pattern: str, default: str | None = None) -> str:
        if match := re.search(pattern, text):
            return match[1]
        if default is None:
            raise ValueError(f"the header has nothing like {pattern!r}")
        return default

    call, references = quoted(r"(\w+\(&state, [\w, ]+\));"), int(quoted(r"#define \w+_NR (\d+)"))
    if "GUARANTEE There is none" in text:
        return Promise(call, np.zeros(references))
    stated = quoted(r"(?:is CERTIFIED|Within the envelope)(.*?) covers:")
    text = text.replace("a start at rest", "every start with |x0| <= 0")
    text = text.replace("a reference of zero", "every reference with |r| <= 0")
    # A smaller envelope names only what is not zero.
    is_scaled = bool(re.search(r"- only (references|starts|\S+% of)", text))
    absent = "0" if is_scaled else None
    r_max = quoted(rf"(?:every reference with \|+r\|+ <= |references up to \+-){_SIZES}", absent)
    rho_0 = quoted(r"(?:every start with \|+x0\|+ <=|starts up to) (\S+)", absent)
    changes = r"only (\S+)% of (?:the disturbances and )?the plant's changes in time"
    noise = _numbers(quoted(rf"three standard deviations \({_SIZES}\)", "0"))
    return Promise(
        call=call,
        r_max=np.broadcast_to(_numbers(r_max), references),
        bounds={name: float(size) for name, size in re.findall(r"\|(\w+)\| <= ([^\s,]+)", stated)},
        rho_0=float(rho_0),
        is_envelope="Within the envelope" in text,
        is_scaled=is_scaled,
        disturbance_share=float(quoted(r"only (\S+)% of the disturbances", "100")) / 100,
        change_share=float(quoted(changes, "100")) / 100,
        assumed_noise=noise if len(noise) > 1 else noise[0],
        shares_gain="the same on all inputs" in text,
        gain_may_change="changes at any time" in text,
        demands_exact_state="the x passed for the baseline is exact" in text,
        avoids_limits="(never reached)" in text,
    )


def _numbers(text: str) -> list[float]:
    return [float(number) for number in text.strip("[]").split(",")]
