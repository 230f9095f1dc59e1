"""Add L1 to the wing leveller of JSBSim's c172x. Needs `pip install jsbsim`.

    python scripts/examples/jsbsim_cessna.py [PICTURE.png]

The aircraft flies level at 120 kt, and from t = 2 s its roll trim is off by 0.3 of full aileron.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import jsbsim
import numpy as np
from add_on import add_on
from matplotlib.figure import Figure

import l1ctl

SPEC = Path(__file__).with_suffix(".yaml")
T, T_END = 1 / 120, 12.0
KNOTS, TRIM, TRIM_FROM = 120, 0.3, 2.0
KP, KD = 4.0, 0.6


def load_aircraft(folder):
    """A copy of the c172x without its input and output entries, which open sockets and a file."""
    root = Path(jsbsim.get_default_root_dir())
    shutil.copytree(root / "aircraft/c172x", Path(folder, "c172x"))
    model = ElementTree.parse(path := Path(folder, "c172x/c172x.xml"))
    for entry in model.findall("input") + model.findall("output"):
        model.getroot().remove(entry)
    model.write(path)
    jsbsim.FGJSBBase().debug_lvl = 0
    aircraft = jsbsim.FGFDMExec(str(root))
    aircraft.set_aircraft_path(str(folder))
    if not aircraft.load_model("c172x"):
        raise RuntimeError("JSBSim could not load the c172x")
    return aircraft


def trimmed_aircraft():
    """The c172x in level flight at 3,000 ft, under its own wing leveller."""
    with tempfile.TemporaryDirectory() as folder:
        aircraft = load_aircraft(folder)
    aircraft.set_dt(T)
    aircraft["ic/h-sl-ft"], aircraft["ic/vc-kts"] = 3000, KNOTS
    aircraft.run_ic()
    aircraft["propulsion/set-running"] = -1
    aircraft.do_trim(1)
    # Trimming leaves its aileron in the pilot's stick, which is where L1's term goes.
    aircraft["fcs/roll-trim-cmd-norm"] += aircraft["fcs/aileron-cmd-norm"]
    aircraft["fcs/aileron-cmd-norm"] = 0
    aircraft["ap/roll-pid-kp"], aircraft["ap/roll-pid-ki"], aircraft["ap/roll-pid-kd"] = KP, 0, KD
    aircraft["ap/attitude_hold"] = 1
    return aircraft


def fly(l1=None):
    """The bank in degrees, and the aileron that the leveller and L1 command, at each sample."""
    aircraft, bank, aileron = trimmed_aircraft(), [], []
    if l1:
        l1.reset()
    for sample in range(round(T_END / T)):
        if sample == round(TRIM_FROM / T):
            aircraft["fcs/roll-trim-cmd-norm"] += TRIM
        aircraft.run()
        y, baseline = aircraft["attitude/phi-rad"], aircraft["ap/aileron_cmd"]
        bank.append(np.degrees(y))
        aileron.append(baseline + aircraft["fcs/aileron-cmd-norm"])
        if l1:
            # JSBSim sums the stick and the leveller's command at its next step, and clips the sum.
            aircraft["fcs/aileron-cmd-norm"] = l1.step_add([y], [baseline])[0]
    return np.array(bank), np.array(aileron)


def draw(flights, path):
    figure = Figure(figsize=(8, 2.6), dpi=100, layout="constrained")
    axes = figure.subplots(1, 2)
    for name, signals in flights.items():
        for axis, signal in zip(axes, signals, strict=True):
            axis.plot(T * np.arange(len(signal)), signal, label=name, linewidth=1.2)
    for axis, label in zip(axes, ("bank (°)", "aileron command"), strict=True):
        axis.set(xlabel="time (s)", ylabel=label)
        axis.grid(alpha=0.25)
    axes[0].legend(frameon=False)
    figure.savefig(path)


def main():
    design = l1ctl.design_controller(l1ctl.load_spec(SPEC))
    with tempfile.TemporaryDirectory() as folder:
        flights = {"wing leveller alone": fly(), "with L1": fly(add_on(design, folder))}
    margins = l1ctl.margin(design, simulate=False).to_dict()
    print("| Controller | RMS bank | Peak bank | Gain margin | Phase margin |\n" + "|---" * 5 + "|")
    for (name, (bank, _)), loop in zip(flights.items(), ("baseline", "input"), strict=True):
        worst = margins[loop]["worst"]
        print(
            f"| {name} | {np.sqrt(np.mean(bank**2)):.2f}° | {abs(bank).max():.2f}° "
            f"| {20 * np.log10(worst['gain_margin']):.1f} dB | {worst['phase_margin']:.0f}° |"
        )
    if len(sys.argv) > 1:
        draw(flights, sys.argv[1])


if __name__ == "__main__":
    main()
