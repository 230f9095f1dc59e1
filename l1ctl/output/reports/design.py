"""A design on a terminal: its summary, and with `--details` every condition, bound and matrix."""

from l1ctl.output.reports import design_summary as summary
from l1ctl.output.reports import envelope
from l1ctl.output.reports.law import adaptive_law, pasted_keys
from l1ctl.output.reports.text import (
    Data,
    Section,
    pairs,
    paragraph,
    sections,
    sentence,
    short_report,
    show,
    table,
)

_CONDITIONS = {"l1_norm": "L1 norm", "alpha": "α", "gamma": "Γ", "projection": "projection"}
_VERDICTS = {True: "holds", False: "FAILS", None: "unknown"}
_BOUNDS = {
    **{"rho_r": "ρ_r", "rho_r_max": "largest ρ_r", "alpha_y": "α_y"},
    **{"rho_x": "‖x‖ ≤ ρ_x", "rho_rx": "‖x_ref‖ ≤ ρ_rx", "rho_dx": "‖x − x_ref‖ ≤ ρ_dx"},
    **{"rho_u": "‖u‖ ≤ ρ_u", "rho_ru": "‖u_ref‖ ≤ ρ_ru", "rho_du": "‖u − u_ref‖ ≤ ρ_du"},
    **{"gamma_min": "Γ_min", "theta_1": "θ_1", "estimation_error": "‖ŷ − y‖ ≤"},
    **{"upsilon_dx": "υ_dx(0)", "upsilon_dy": "υ_dy(0)", "lambda_0": "their decay rate"},
    **{"gamma_dx": "γ_dx", "gamma_dy": "γ_dy", "lambda_1": "λ_1"},
    **{"kappa_m": "κ_m", "kappa_y": "κ_y", "kappa_v": "κ_v"},
}
_CLASS = {
    **{"rho_0": "‖x0‖ ≤ ρ_0", "r_max": "‖r‖ ≤", "b_0": "‖f(0, t)‖ ≤ b_0"},
    **{"radius": "within ‖x‖ ≤", "d": "‖∂f/∂x‖ ≤ d", "b": "‖∂f/∂t‖ ≤ b"},
    **{"d_f": "of d, from f", "d_feedback": "from the state feedback"},
}
_NUMBERS = ("gammas", "alpha", "epsilon_q", "theta_max", "sigma_max", "omega_range")
_MATRICES = "A_m B_m C_m K K_g A_z B_z C_z D_z T_z B_bar H K_v P_v P_y A_d B_f C_d L K_i"
_JSON_KEYS = {"A_d": "A_f", "C_d": "C_f"}
_MOST_SHOWN = 8


def design_report(data: Data, worst: Data | None = None, details: bool = False) -> str:
    """The report of `design_data`, and of `worst_data` where the margins are known."""
    parts = [
        [f"{show(data['name'])}: {summary.headline(data, worst)}"],
        summary.promise(data).lines(),
        envelope.section(data).lines(),
        summary.margins(worst).lines(),
        adaptive_law(data).lines(),
        summary.model_notes(data).lines(),
    ]
    step, theorem = f"Next: {summary.next_step(worst)}", summary.theorem(data).lines()
    if details:
        warnings = Section("Warnings" * bool(data["warnings"]), data["warnings"]).lines()
        return sections(*parts, warnings, theorem, *_details(data), [step])
    last = [f"{step}        All conditions and matrices: --details"]
    return short_report(*parts, summary.chosen(data, pasted_keys(data)).lines(), theorem, last)


def _details(data: Data) -> list[list[str]]:
    """The parts of `design --details` that follow the summary."""
    return [
        certificates(data).lines(),
        *([] if data["paper"]["out_of_scope"] else _ideal_loop(data)),
        _chosen(data["chosen"]),
        _controller(data["controller"], data["chosen"]),
    ]


def _ideal_loop(data: Data) -> list[list[str]]:
    """The working of the paper's theorem, and of the sharp certificate."""
    norms = ((f"‖{name}‖", value) for name, value in data["norms"].items())
    return [
        _conditions(data),
        _sharp(data),
        _paper(data),
        ["The uncertainty", *pairs((label, data["bounds"][key]) for key, label in _CLASS.items())],
        ["L1 norms: upper bounds, the worst over ω", *pairs(norms, across=4)],
    ]


def certificates(data: Data) -> Section:
    points = []
    for name, certificate in data["certificates"].items():
        if name != "loop" and data["paper"]["out_of_scope"]:
            continue
        reasons = "; ".join(
            reason["text"] for reason in certificate["why_not"] or certificate["uncovered"]
        )
        state = "holds, but not for this spec's run" if certificate["holds"] else "does not hold"
        state = "applies" if certificate["applies"] else f"{state}: {reasons}"
        points.append(sentence(f"{summary.CERTIFICATES[name]} {state}"))
    return Section("Each certificate; one that applies is enough", points)


def matrices(controller: Data) -> dict[str, list[list[float]]]:
    """The matrices that the controller has, by their letters in the manual."""
    stored = {name: controller.get(_JSON_KEYS.get(name, name)) for name in _MATRICES.split()}
    return {
        name: rows
        for name, rows in stored.items()
        if rows and rows[0] and (name != "K" or any(map(any, rows)))
    }


def _conditions(data: Data) -> list[str]:
    conditions = data["conditions"]
    rows = table(
        (
            label,
            _VERDICTS[c["holds"]],
            c["statement"],
            f"left {show(c['left'])}",
            f"right {show(c['right'])}",
        )
        for label, c in ((label, conditions[key]) for key, label in _CONDITIONS.items())
    )
    lines, said = ["The paper's conditions"], {None}
    for row, key in zip(rows, _CONDITIONS, strict=True):
        remedy = conditions[key]["remedy"]
        lines += [row, *([] if remedy in said else paragraph(sentence(remedy), indent=6))]
        said.add(remedy)
    return lines


def _sharp(data: Data) -> list[str]:
    sharp, names = data["sharp"], data["names"]
    if not sharp["certified"]:
        return []
    rows = [
        ("", "|value| ≤", "|value − reference system| ≤"),
        *zip(names["states"], sharp["x_max"], sharp["dx_max"], strict=True),
    ]
    own = zip(names["inputs"], sharp["u_max"], sharp["du_max"], strict=True)
    if data["baseline"]:
        totals = zip(names["inputs"], sharp["u_applied_max"], strict=True)
        rows += ((f"{name}, with the baseline", bound, "") for name, bound in totals)
        rows += ((f"{name}, without the baseline", *bounds) for name, *bounds in own)
    else:
        rows += own
    return [f"The sharp bounds, {_scope(data, 'sharp')}", *table(rows)]


def _scope(data: Data, name: str) -> str:
    applies = data["certificates"][name]["applies"]
    scope = "for all t ≥ 0" if applies else "for the ideal loop, not for this spec's run"
    return scope + (", from the equilibrium" if data["equilibrium"] else "")


def _paper(data: Data) -> list[str]:
    bounds = data["bounds"]
    force = ", which DO NOT APPLY as a condition fails"
    force = f", {_scope(data, 'paper')}" if data["paper"]["certified"] else force
    shown = (key for key in _BOUNDS if bounds["rho_r"] or bounds[key] is not None or key == "rho_r")
    lines = [f"The paper's bounds{force}", *pairs((_BOUNDS[key], bounds[key]) for key in shown)]
    if bounds["rho_u"] is not None and data["baseline"]:
        lines += paragraph("Here u is the input without the baseline's part.")
    return lines


def _chosen(chosen: Data) -> list[str]:
    rows = [(key, text if len(text := show(value)) < 70 else "…") for key, value in chosen.items()]
    return ["Chosen for you: set these keys to decide for yourself", *table(rows)] if rows else []


def _controller(controller: Data, chosen: Data) -> list[str]:
    def marked(name: str) -> str:
        return name + ("*" if f"controller.{name.replace('gammas', 'gamma')}" in chosen else "")

    lines = ["The controller (* chosen for you; D(s)Z⁻¹(s) is A_d, B_f, C_d)"]
    lines += pairs(((marked(name), controller[name]) for name in _NUMBERS), across=2)
    for name, rows in matrices(controller).items():
        if max(len(rows), len(rows[0])) > _MOST_SHOWN:
            lines.append(f"  {marked(name):6}  {len(rows)}×{len(rows[0])}: see --json")
            continue
        labels = [marked(name), *[""] * (len(rows) - 1)]
        lines += (f"  {a:6}{row}" for a, row in zip(labels, table(rows, align=">"), strict=True))
    return lines
