"""The plots of a design: its L1 condition, its filter, and the sensitivities of its loop."""

from pathlib import Path

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.errors import SpecError
from l1ctl.output.plots.figure import BLUE, GREEN, GREY, RED, panels
from l1ctl.output.plots.sensitivity import plot_sensitivity
from l1ctl.study.margin.filter_loop import filter_responses
from l1ctl.study.margin.whole_loop import own_loop, quick_loops


def plot_design(design: Assessed, folder: Path) -> list[Path]:
    written: list[Path] = []
    if design.controller.has_reference_system:
        _plot_l1_condition(design, written, folder / "l1_condition.png")
    _plot_filter(design, written, folder / "filter.png")
    try:
        loops = quick_loops(design)[0]
    except SpecError:  # The parameters' ranges hold a point with no valid plant.
        loops = [own_loop(design)]
    return written + plot_sensitivity(design.spec.name, loops, folder)


def _plot_l1_condition(design: Assessed, written: list[Path], path: Path) -> None:
    bounds = design.ideal.bounds
    # The right side turns positive at ρ_ext + ρ_int.
    start = bounds.rho_int + (bounds.rho_ext or 0.0) or bounds.gamma_bar
    radii = np.geomspace(start / 2, 100 * max(start, bounds.rho_r or 0.0), 200)
    sides = design.ideal.l1_sides(radii)
    if sides is None:
        return
    left, right = sides
    title = f"{design.spec.name}: the L1 condition " + (
        "holds" if bounds.rho_r else "fails at every ρ"
    )
    with panels(written, path, title, ["L1 norm"], "ρ") as (axis,):
        axis.loglog(radii, left, color=RED, label="left: ‖G‖, the worst over ω")
        shown = np.where(right > 0, np.minimum(right, 1e3 * left), np.nan)
        capped = " (cut off)" if (shown < right).any() else ""
        axis.loglog(radii, shown, color=BLUE, label=f"right: (ρ − ρ_ext − ρ_int)/(L ρ){capped}")
        axis.fill_between(
            radii, left, shown, where=right > left, color=GREEN, alpha=0.15, linewidth=0
        )
        if bounds.rho_r:
            axis.axvline(bounds.rho_r, color=GREY, linestyle=":", label=f"ρ_r = {bounds.rho_r:.6g}")


def _plot_filter(design: Assessed, written: list[Path], path: Path) -> None:
    D = design.controller.D
    m, gains = len(D.C), sorted(set(design.adaptation.omega_range))
    if not design.controller.has_reference_system:  # ωD(s) at other gains is then no part of it.
        gains = [design.adaptation.omega_start]
    frequencies, responses = filter_responses(D, gains)
    labels = ["gain (dB)", "phase of C (degrees)" if m == 1 else "phase of C₁₁ (degrees)"]
    title = f"{design.spec.name}: the filter C(s)" + (
        ", by largest singular value" if m > 1 else ""
    )
    with panels(written, path, title, labels, "frequency (rad/s)") as (gain, phase):
        for k, (omega, C) in enumerate(zip(gains, responses, strict=True)):
            for name, response, line in (("C", C, "-"), ("I − C", np.eye(m) - C, "--")):
                decibels = 20 * np.log10(np.linalg.norm(response, 2, axis=(1, 2)))
                gain.semilogx(frequencies, decibels, f"C{k}{line}", label=f"{name}, ω = {omega:g}")
            phase.semilogx(frequencies, np.degrees(np.unwrap(np.angle(C[:, 0, 0]))), f"C{k}")
