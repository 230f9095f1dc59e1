"""Add L1 to SE3Control on rotorpy's Hummingbird. Needs `pip install rotorpy`.

    python scripts/examples/rotorpy_quadrotor.py [PICTURE.png]

The vehicle hovers 30% heavier than SE3Control expects, and meets 6 m/s of wind from t = 4 s.
The script compares L1 with a retuned PID, and finds the added delay at which the loop oscillates.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from add_on import add_on
from matplotlib.figure import Figure
from quadrotor_pid import MARGINS, retuned_pid
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.trajectories.hover_traj import HoverTraj
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

import l1ctl

SPEC = Path(__file__).with_suffix(".yaml")
T, T_END = 0.01, 10.0
MASS, WIND, WIND_FROM = 1.3 * quad_params["mass"], 6.0, 4.0  # kg, m/s, s
SENSOR_DELAY, NOISE = 0.02, np.repeat([0.002, 0.02], 3)  # of the position and the velocity
GRAVITY = np.array([0, 0, 9.81])


class Integral:
    """The term that makes a PID of SE3Control, with the same two methods as L1's."""

    def __init__(self, ki):
        self.ki, self.total = ki, 0.0

    def reset(self):
        self.total = 0.0

    def step_add(self, y, baseline):
        self.total = self.total + T * y[:3]
        return -self.ki * self.total


def late(history, delay):
    """The entry from that many seconds ago, interpolated between samples."""
    whole, fraction = divmod(round(delay / T, 9), 1)
    newer, older = (history[max(len(history) - 1 - int(whole) - k, 0)] for k in (0, 1))
    return newer + fraction * (older - newer)


def fly(addition=None, *, pd=None, t_end=T_END, wind=WIND, noise=NOISE, added_delay=0.0, start=0.0):
    """The position and the acceleration command at each sample. `pd` holds other kp and kd."""
    vehicle, se3 = Multirotor(quad_params | {"mass": MASS}), SE3Control(quad_params)
    if pd is not None:
        se3.kp_pos, se3.kd_pos = pd
    if addition:
        addition.reset()
    hover_speed = np.sqrt(quad_params["mass"] * GRAVITY[2] / (4 * quad_params["k_eta"]))
    state = {name: np.zeros(3) for name in ("v", "w", "wind")}
    state |= {"x": np.full(3, start), "q": np.array([0, 0, 0, 1.0])}
    state["rotor_speeds"] = np.full(4, hover_speed)
    target, random = HoverTraj().update(0), np.random.default_rng(0)
    history, commands = [], []
    for t in T * np.arange(round(t_end / T)):
        history.append(np.concatenate([state["x"], state["v"]]))
        y = late(history, SENSOR_DELAY + added_delay) + noise * random.standard_normal(6)
        sensed = state | {"x": y[:3], "v": y[3:]}
        control = se3.update(t, sensed, target)
        if addition:
            # SE3Control has no state, so it can run again with the addition as its feedforward.
            added = addition.step_add(y, control["cmd_acc"] - GRAVITY)
            control = se3.update(t, sensed, target | {"x_ddot": added})
        commands.append(control["cmd_acc"] - GRAVITY)
        state["wind"] = np.array([wind * (t >= WIND_FROM), 0, 0])
        state = vehicle.step(state, control, T)
    return np.array(history)[:, :3], np.array(commands)


def rms(vectors):
    return np.sqrt(np.mean(np.sum(vectors**2, axis=1)))


def oscillates(l1, added_delay, t_end=6.0):
    """Whether the command's motion fails to die down, in still air and with no noise."""
    _, commands = fly(l1, t_end=t_end, wind=0, noise=0, added_delay=added_delay, start=0.02)
    first, second, last = map(rms, np.array_split(np.diff(commands, axis=0), 3))
    # An oscillation that has grown to the motors' limits stops growing, so the first third counts.
    return last > min(first, second)


def oscillation_onset(l1):
    """The added delay at which the motion starts to grow, to within 2 ms, by bisection."""
    stable, unstable = 0.0, 0.256
    while unstable - stable > 0.004:
        middle = (stable + unstable) / 2
        stable, unstable = (stable, middle) if oscillates(l1, middle) else (middle, unstable)
    return (stable + unstable) / 2


def pid_margins(spec, kp, kd, ki):
    """l1ctl's margins for the loop under that PID, as a check on those of the search."""
    integrate, no_reference = np.eye(3, 6), np.zeros((3, 3))
    pid = {
        "A": np.eye(3),
        "B": np.hstack([no_reference, T * integrate]),
        "C": -np.diag(ki),
        "D": -np.hstack([no_reference, np.diag(kp + T * ki), np.diag(kd)]),
        "sample_time": T,
    }
    # Only the baseline's margins are read, so any slow filter will do.
    spec = spec.with_overrides({"baseline": pid | {"K": None}, "filter.D": "0.01/s"})
    return l1ctl.margin(spec, simulate=False).to_dict()["baseline"]


def row(name, flight, margins):
    worst = margins["worst"]
    up, down = (worst[key] for key in ("gain_margin", "gain_margin_down"))
    return (
        f"| {name} | {100 * rms(flight[0]):.1f} cm | ×{down:.2f} to ×{up:.2f} "
        f"| {worst['phase_margin']:.0f}° | {1000 * worst['delay_margin']:.0f} ms "
        f"| {max(margins['noise_rms']):.2f} m/s² |"
    )


def draw(flights, path):
    figure = Figure(figsize=(8, 2.8), dpi=100, layout="constrained")
    downwind, height = axes = figure.subplots(1, 2)
    for name, (positions, _) in flights.items():
        t = T * np.arange(len(positions))
        downwind.plot(t, 100 * positions[:, 0], label=name, linewidth=1.2)
        height.plot(t, 100 * positions[:, 2], linewidth=1.2)
    for axis, label in zip(axes, ("drift downwind (cm)", "height (cm)"), strict=True):
        axis.set(xlabel="time (s)", ylabel=label)
        axis.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path)


def main():
    design = l1ctl.design_controller(l1ctl.load_spec(SPEC))
    margins = l1ctl.margin(design, simulate=False).to_dict()
    kp, kd, ki = retuned_pid({name: margins["input"]["worst"][name] for name in MARGINS})
    with tempfile.TemporaryDirectory() as folder:
        l1 = add_on(design, folder)
        flights = {
            "SE3Control alone": fly(),
            "with L1": fly(l1),
            "retuned PID": fly(Integral(ki), pd=(kp, kd)),
        }
        loops = margins["baseline"], margins["input"], pid_margins(design.spec, kp, kd, ki)
        print(
            "| Controller | RMS error | Gain margins | Phase margin | Delay margin | Noise in u |"
        )
        print("|---" * 6 + "|")
        print("\n".join(map(row, flights, flights.values(), loops)))
        print(f"\nThe PID has kp = {kp.round(1)}, kd = {kd.round(1)} and ki = {ki.round(1)}.")
        if len(sys.argv) > 1:
            draw(flights, sys.argv[1])
        delay_margin = margins["input"]["delay_margin"]
        print(f"l1ctl's delay margin at this mass is {1000 * delay_margin:.0f} ms.")
        print(f"rotorpy oscillates with {1000 * oscillation_onset(l1):.0f} ms of added delay.")


if __name__ == "__main__":
    main()
