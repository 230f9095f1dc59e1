"""Draw the manual's plots. Usage: python scripts/manual/draw_pictures.py [FOLDER]"""

import io
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from paper_figures import SPECS, recorded
from PIL import Image
from refresh_pages import ROOT, refreshed

from l1ctl.output.plots.figure import BLUE, GREEN, ORANGE, PURPLE, curve, limit_lines

WITH_REFERENCE_SYSTEM = {"academic", "academic-f2", "mild"}
IN_MINUTES = {"two-input", "wood-berry"}
# What to show, where that is not the first two tracked outputs.
OUTPUTS = {"quadrotor": [0, 2]}


def save_small(source, path):
    """Save a plot with a palette, which makes its file a third of the size."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((800, 480), Image.Resampling.LANCZOS)
    image.quantize(96, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def draw_example(name, folder):
    """The tracked outputs beside the desired response, and the first actuator."""
    run = recorded(name)
    s, alone, shown = run.signals, run.baseline, OUTPUTS.get(name, run.tracked[:2])
    figure = Figure(figsize=(8, 2.4), dpi=100, layout="constrained")
    *outputs, actuator = figure.subplots(1, len(shown) + 1)
    for axis, i in zip(outputs, shown, strict=True):
        curve(axis, s["t"], s["y"][:, i], color=BLUE, label="with L1")
        curve(axis, s["t"], s["y_m"][:, i], color=GREEN, linestyle="--", label="desired response")
        if name in WITH_REFERENCE_SYSTEM:
            curve(axis, s["t"], s["y_ref"][:, i], color=ORANGE, ls=":", label="reference system")
        if alone:
            curve(
                axis, alone["t"], alone["y"][:, i], color=PURPLE, label=run.baseline_label, zorder=1
            )
        axis.set_title(run.outputs[i], size=9)
    curve(actuator, s["t"], s["u_applied"][:, 0] + run.trim[0], color=BLUE, linewidth=1)
    limit_lines(actuator, run.summary["inputs"][0]["limits"], "limit")
    actuator.set_title(f"input: {run.design['names']['inputs'][0]}", size=9)
    for axis in (*outputs, actuator):
        axis.set_xlabel("time (min)" if name in IN_MINUTES else "time (s)", size=8)
        axis.tick_params(labelsize=8)
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
    legend = outputs[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    figure.savefig(image := io.BytesIO())
    save_small(image, path := folder / f"{name}.png")
    return path


def draw_tutorial(folder):
    """Save the plots that the tutorial's own commands write."""
    with tempfile.TemporaryDirectory() as scratch:
        refreshed(ROOT / "docs/start/tutorial.md", Path(scratch))
        for name in ("outputs.png", "control.png"):
            save_small(Path(scratch, "run", name), folder / f"tutorial-{name}")


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs/pictures"
    folder.mkdir(parents=True, exist_ok=True)
    draw_tutorial(folder)
    for spec in sorted(SPECS.glob("*.yaml")):
        print(draw_example(spec.stem, folder))
