"""What a report says of the adaptive law: what adapts, the designed filter, and what limits it."""

import json

from l1ctl.output.reports.text import Data, Section, show
from l1ctl.spec.labels import listed

_ESTIMATES = {
    "omega_hat": "the gain estimate ω̂",
    "theta_hat": "the state term θ̂",
    "sigma_hat": "the load estimate σ̂",
}
_SHARES = {"range": "the actuator's range", "rate": "its rate limit"}


def adaptive_law(data: Data) -> Section:
    lowpass, notes = data.get("filter") or {}, _unstable_zero(data["zero_limit"])
    if not (keys := pasted_keys(data)):
        return Section(_adapting(data["projection"]), notes=notes)
    sections: dict[str, list[str]] = {}
    for key in keys:
        section, _, name = key.partition(".")
        sections.setdefault(section, []).append(f"{name}: {json.dumps(lowpass['paste'][key])}")
    notes[:0] = [lowpass["note"], *_noise_share(lowpass["noise_share"])]
    return Section(
        "The filter is designed for the least error under a load. To keep it, set these keys:",
        verbatim=[f"{section}: {{{', '.join(entries)}}}" for section, entries in sections.items()],
        notes=[" ".join(notes), _adapting(data["projection"])],
    )


def pasted_keys(data: Data) -> list[str]:
    """The keys that reproduce a designed filter's loop; none where the filter was not designed."""
    lowpass = data.get("filter")
    return list(lowpass["paste"]) if lowpass and lowpass["note"] else []


def _adapting(projection: Data) -> str:
    moving = [key for key in _ESTIMATES if projection[key]["radius"]]
    held = [words.split()[-1] for key, words in _ESTIMATES.items() if key not in moving]
    if not moving:
        return "No estimate adapts."
    text = f"T{listed([_ESTIMATES[key] for key in moving])[1:]} adapt{'s' * (len(moving) == 1)}"
    text += f"; {listed(held)} {'is' if len(held) == 1 else 'are'} held" if held else ""
    return text + (", so within its limits the law is linear." if moving == ["sigma_hat"] else ".")


def _noise_share(shares: Data) -> list[str]:
    parts = [f"{100 * share:.3g}% of {_SHARES[name]}" for name, share in shares.items()]
    text = f"By default the RMS noise may take {listed(parts)}."
    return [text if "range" in shares else text.replace("its", "the actuator's")] if parts else []


def _unstable_zero(zero: Data | None) -> list[str]:
    if zero is None:
        return []
    place = show(zero["real"], 3) + (f" ± {show(zero['imag'], 3)}j" if zero["imag"] else "")
    return [
        f"The plant's unstable zero at {place} allows a bandwidth of up to about "
        f"{show(zero['bandwidth'], 2)} rad/s."
    ]
