"""What is said of an envelope: on a terminal, on a page and in an exported header."""

from l1ctl.output.reports.text import Data, Section, show, upward
from l1ctl.spec.labels import listed


def verdict(data: Data) -> str:
    """The words that follow NOT CERTIFIED in a headline; empty where nothing is proved."""
    if data["certified"] or not (envelope := data.get("envelope")) or not envelope["scale"]:
        return ""
    share = "" if envelope["scale"] == 1 else f" at {100 * envelope['scale']:.3g}% of its signals"
    condition = " for noise within 3σ" * envelope["assumes_noise"]
    return f"; proved{share}{condition}" if share or condition else ""


def section(data: Data) -> Section:
    """The envelope of a design that is not certified. Older files have none."""
    envelope, names = data.get("envelope"), data["names"]
    if data["certified"] or not envelope:
        return Section()
    why = envelope["why"] and envelope["why"]["text"]
    if not envelope["scale"]:
        is_said = why in (reason["text"] for reason in data["reasons"])
        title = "No smaller reference is proved either" + ("." if is_said else f": {why}.")
        return Section(title, [*map(_remedy, envelope["remedies"])])
    bounds = zip(
        [*names["inputs"], *names["states"]],
        [*envelope["u_applied_max"], *envelope["x_max"]],
        strict=True,
    )
    notes = [f"Beyond that, {why}."] if why else []
    conditions = [*envelope["assumes"], *data["guarantee"]["conditions"]]
    notes += [f"It assumes that {clause}." for clause in conditions]
    if any(any(data["equilibrium"][key]) for key in "xu" if data["equilibrium"]):
        notes.append("The bounds are measured from the equilibrium.")
    sizes = listed(envelope["scaled"]) if envelope["scaled"] else "the spec's own sizes"
    title = f"For {sizes}, over all the stated ranges, the loop certificate proves"
    return Section(
        title, cells=[f"|{name}| ≤ {upward(size)}" for name, size in bounds], notes=notes
    )


def _remedy(remedy: Data) -> str:
    gain = f"it is proved at {100 * remedy['scale']:.3g}% of its signals"
    gain = "it is certified" if remedy["certified"] else gain
    settings = [f"`{key}: {show(value)}`" for key, value in remedy["settings"].items()]
    return f"With {listed(settings)}, {gain}."
