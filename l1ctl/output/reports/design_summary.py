"""What is said of a design, on a terminal and on a page: does it work, and what is promised."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from l1ctl.output.reports import envelope
from l1ctl.output.reports.margin import FRAGILE, STEEP, condition_text, until_adapted
from l1ctl.output.reports.text import Data, Section, sentence, show, upward
from l1ctl.spec.labels import listed

CERTIFICATES = {
    "loop": "the loop certificate",
    "sharp": "the sharp certificate",
    "paper": "the paper's theorem",
}
_MARGINS = {
    "gain_margin": "gain",
    "gain_margin_down": "downward gain",
    "phase_margin": "phase",
    "delay_margin": "delay",
}
_SHOWN_WITH_VALUE = {
    *("filter.D", "reference", "simulation.t_end", "uncertainty.omega", "uncertainty.f"),
    *(f"controller.{key}" for key in ("gamma", "integral", "theta_max", "sigma_max")),
}


def headline(data: Data, worst: Data | None) -> str:
    """The verdicts on stability and proof. `worst` holds the least margins, if they are known."""
    proof = "CERTIFIED" if data["certified"] else "NOT CERTIFIED"
    proof += envelope.verdict(data)
    if worst is None:
        return proof
    is_sound = worst["stable"] and not worst["fragile"]
    state = "stable" if is_sound else "fragile" if worst["stable"] else "UNSTABLE"
    if not worst["stable"] and worst["stable_as_given"]:
        state = f"stable as given but UNSTABLE at {condition_text(worst['gain_margin_at'])}"
    return f"{state}, {'and' if is_sound == data['certified'] else 'but'} {proof}"


def promise(data: Data) -> Section:
    """The certified bounds, or else the reasons why there are none."""
    if not data["certified"]:
        extent = " for the spec as it stands" * bool(envelope.verdict(data))
        return Section(f"No bound is promised{extent}, because", points=why_not(data))
    guarantee, names = data["guarantee"], data["names"]
    states = zip(names["states"], guarantee["x_max"], strict=True)
    cells = [f"|{name}| ≤ {upward(bound)}" for name, bound in states]
    inputs = zip(names["inputs"], guarantee["u_applied_max"], data["saturation"], strict=True)
    for name, bound, limits in reversed(list(inputs)):
        room = [abs(limit) for limit in limits if limit is not None]
        room = [size for size in room if size >= bound]  # The input may move mostly to one side.
        cells.insert(0, f"|{name}| ≤ {upward(bound)}" + (f" of {min(room):.4g}" if room else ""))
    notes = []
    if any(any(data["equilibrium"][key]) for key in "xu" if data["equilibrium"]):
        notes.append("These are measured from the equilibrium.")
    if "uncertainty.f" in data["chosen"]:
        notes.append("The spec gives no f, so this covers only ω and any declared bounds.")
    title = (
        f"At all times, for {listed(guarantee['covers'])}, {CERTIFICATES[guarantee['by']]} proves"
    )
    return Section(
        title, cells=cells, notes=[*notes, *assumptions(guarantee), *caveat(data["assumed"])]
    )


def assumptions(guarantee: Data) -> list[str]:
    """A sentence for each condition on which the guarantee rests. Older files have none."""
    return [f"It assumes that {clause.rstrip('.')}." for clause in guarantee.get("conditions", [])]


def why_not(data: Data, outside: Sequence[str] = ()) -> list[str]:
    """Why the design is not certified, if it is not, and what else puts a run `outside`."""
    # Older files have the reasons in one text.
    reasons = [r["text"] for r in data["reasons"]] if "reasons" in data else [data["reason"]]
    return list(dict.fromkeys(filter(None, [*reasons, *outside])))


def caveat(assumed: Sequence[str]) -> list[str]:
    """A sentence on the declared bounds that the proof takes on trust, if there are any."""
    text = f"This rests on your word for {', '.join(assumed)}: sampled, but not proved."
    return [text] if assumed else []


def margins(worst: Data | None) -> Section:
    if worst is None:
        return Section()
    if worst["extent"] == "none":
        return Section("Margins take a while for so large a loop: l1ctl margin SPEC")
    own = worst["as_given"]
    notes = until_adapted(own["omega_hat"], worst["stable_at_omega_hat"])
    if worst["stable_as_given"]:
        start = f", with the gain estimate ω̂ at its start of {show(own['omega_hat'], 4)}"
        notes.append(f"As given{'' if worst['holds_omega'] else start}: {_figures(own)}")
    notes += _baseline_alone(worst)
    if not worst["stable"]:
        share = f"{len(worst['unstable_at'])} of the {worst['tried']} conditions tried"
        notes.insert(0, f"It is most unstable at {condition_text(worst['gain_margin_at'])}.")
        title = f"No margins: near its equilibrium the loop is unstable in {share}."
        return Section(title, notes=notes)
    notes[:0] = [FRAGILE] * worst["fragile"] + _worst_places(worst)
    notes += ["Delays are by Padé approximation in these."] if worst["delays_approximated"] else []
    notes += [STEEP] if worst["steep_terms"] else []
    where = "at the worst" if worst["extent"] == "all" else "at the worse end of ω's range"
    title = f"Margins at the plant's input, {where}: {_figures(worst)}"
    return Section(title, notes=notes)


def _baseline_alone(worst: Data) -> list[str]:
    """The baseline's worst margins, and the noise in u with and without L1."""
    if not (alone := worst["baseline"]):
        return []
    if alone["stable"]:
        notes = [f"The baseline alone, at the worst: {_figures(alone)}"]
    else:
        notes = [f"The baseline alone is unstable at {condition_text(alone['gain_margin_at'])}."]
    if worst["noise_rms"] and alone["noise_rms"]:
        rms, rms_alone = (show(max(one["noise_rms"]), 3) for one in (worst, alone))
        notes.append(f"Noise in u: {rms} RMS, and {rms_alone} with the baseline alone")
    elif worst["noise_gain"] and alone["noise_gain"]:
        gain, gain_alone = (show(one["noise_gain"], 3) for one in (worst, alone))
        notes.append(f"Gain from noise to u: {gain}, and {gain_alone} with the baseline alone")
    return notes


def _worst_places(worst: Data) -> list[str]:
    """A sentence on where each finite margin is least."""
    places = defaultdict(list)
    for key, label in _MARGINS.items():
        if worst[key]:
            places[condition_text(worst[f"{key}_at"])].append(label)
    if len(places) <= 1:
        return [f"The worst case is {place}." for place in places]
    each = (f"{listed(labels)} at {place}" for place, labels in places.items())
    return [f"Worst cases: {'; '.join(each)}."]


def _figures(margins: Data) -> str:
    """The gain, phase and delay margins in words. An infinite delay margin is left out."""
    up, down, phase, delay = (margins[key] for key in _MARGINS)
    gain = f"{20 * math.log10(up):.1f} dB" if up else "any gain"
    gain += f" ({20 * math.log10(down):.1f} dB downward)" if down else ""
    figures = [gain, f"{phase:.0f}°" if phase else "any phase"]
    if delay is not None:
        scale, unit = (1e6, "µs") if delay < 1e-4 else (1e3, "ms") if delay < 0.9995 else (1, "s")
        figures.append(f"{scale * delay:.3g} {unit}")
    return ", ".join(figures)


def model_notes(data: Data) -> Section:
    """Notes on where the design model differs from the spec's plant."""
    notes = []
    if guess := (data.get("equilibrium") or {}).get("guess"):
        rest = data["equilibrium"]
        notes.append(
            f"Trimmed: the plant is at rest at x = {show(rest['x'])}, u = {show(rest['u'])}. "
            f"The guess was x = {show(guess['x'])}, u = {show(guess['u'])}."
        )
    if seconds := data.get("dead_time"):
        notes.append(
            f"The design model and the desired response leave out the dead time, of up to "
            f"{show(seconds)} s. Simulations have it exactly."
        )
    return Section(" ".join(notes))


def chosen(data: Data, shown: Collection[str] = ()) -> Section:
    """The defaults but for those `shown` elsewhere, by section, and the main ones' values."""
    groups: dict[str, list[str]] = {}
    for key, value in sorted(
        data["chosen"].items(), key=lambda item: item[0] not in _SHOWN_WITH_VALUE
    ):
        if key in shown:
            continue
        section, _, name = key.partition(".")
        text = show(value, 4)
        valued = key in _SHOWN_WITH_VALUE and len(text) <= 60
        groups.setdefault(section, []).append(f"{name} {text}".strip() if valued else name or "…")
    points = [f"{section}: {', '.join(entries)}" for section, entries in groups.items()]
    return Section("Chosen for you; set any of these to decide yourself" * bool(points), points)


def theorem(data: Data) -> Section:
    if why := data["paper"].get("out_of_scope"):
        return Section(sentence(why))
    bounds, holds = data["bounds"], data["conditions"]["l1_norm"]["holds"]
    if holds is None:
        return Section("The paper's theorem does not apply: it has no bounds on this uncertainty.")
    state = "holds" if data["paper"]["certified"] else "does not hold"
    if data["certified"] and data["guarantee"]["by"] != "paper":
        state = "is not needed here"
    uncovered = {reason["key"] for reason in data["certificates"]["paper"]["uncovered"]}
    if uncovered & {"controller.feedforward", "controller.holds_omega"}:
        state = "does not cover this law. For its own, with r filtered and ω̂ adapting"
    radius = "its bound on the state, in the limit of fast adaptation"
    radius = radius if holds else "none meets its L1-norm condition"
    gain = (
        "the adaptation gain" if len(set(data["controller"]["gammas"])) == 1 else "the least gain"
    )
    least = upward(bounds["gamma_min"]) if bounds["gamma_min"] else "a Γ_min that is unknown here"
    rows = [
        ("ρ_r", upward(bounds["rho_r"]), radius),
        ("α_y", show(bounds["alpha_y"], 4), "the predictor's spare speed, which must be positive"),
        ("Γ", show(data["controller"]["gamma"]), f"{gain}, which must exceed {least}"),
    ]
    return Section(f"The paper's theorem {state}", rows=rows)


def next_step(worst: Data | None) -> str:
    if worst is None or (worst["stable"] and not worst["fragile"]):
        return "l1ctl simulate SPEC"
    if (alone := worst["baseline"]) and (alone["fragile"] or not alone["stable"]):
        return "retune the baseline, or narrow the ranges"
    return "l1ctl tune --for tracking SPEC"
