"""Redraw the six figures of the paper. Usage: python scripts/manual/paper_figures.py [FOLDER]"""

import sys
from pathlib import Path

from l1ctl.defaults.choose import design
from l1ctl.output.plots import run as run_plots
from l1ctl.output.plots.figure import log_scale, panels
from l1ctl.output.recording import record
from l1ctl.sim.simulate import simulate_with_baseline
from l1ctl.spec.load import load_spec

SPECS = Path(__file__).resolve().parents[2] / "specs"


def recorded(name, overrides=None):
    return record(
        *simulate_with_baseline(design(load_spec(SPECS / f"{name}.yaml", overrides or {})))
    )


def draw_all(folder):
    written = []

    def responses(file, title, run, labels):
        with panels(written, folder / file, title, labels) as axes:
            run_plots.draw_outputs(run, axes[:-1])
            run_plots.draw_control(run, axes[-1:])

    academic, pendulum = ["y₁", "y₂", "u"], ["position (m)", "angle (rad)", "adaptive input (V)"]
    responses("figure-1.png", "Academic example: f₁, Γ = 500", recorded("academic"), academic)
    runs = {gamma: recorded("academic", {"controller.gamma": gamma}) for gamma in (50, 500, 5000)}
    title, labels = (
        "Academic example: tracking and estimation errors",
        run_plots.error_labels(runs[50]),
    )
    with panels(written, folder / "figure-2.png", title, labels) as axes:
        for gamma, run in runs.items():
            run_plots.draw_errors(run, axes, f"Γ = {gamma}")
        for axis in axes:
            log_scale(axis, decades=5)
    responses("figure-3.png", "Academic example: f₂, Γ = 500", recorded("academic-f2"), academic)
    responses("figure-4.png", "Pendulum: nominal", recorded("pendulum-nominal"), pendulum)
    uncertain = recorded("pendulum-uncertain")
    responses(
        "figure-5.png", "Pendulum: friction, disturbance, wrong parameters", uncertain, pendulum
    )
    title = "Pendulum: the adaptive estimates"
    with panels(written, folder / "figure-6.png", title, run_plots.ESTIMATE_LABELS) as axes:
        run_plots.draw_estimates(uncertain, axes)
    return written


if __name__ == "__main__":
    print(*draw_all(Path(sys.argv[1] if len(sys.argv) > 1 else "l1ctl-out/figures")), sep="\n")
