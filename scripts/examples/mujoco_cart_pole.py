"""Balance a cart-pole in MuJoCo with the exported C. Needs `pip install mujoco` and a C compiler.

The controller is designed for a 1 kg cart and a full-strength motor. MuJoCo's cart is heavier, its
motor is weaker, and from t = 10 s a steady force pushes it. l1ctl is told of none of that.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import mujoco
import numpy as np

import l1ctl

T, T_END, GOAL = 0.002, 20.0, 0.5
CART, MOTOR, PUSH, PUSH_FROM = 1.5, 0.7, 0.5, 10.0  # kg, share of the command, N, s

SPEC = {
    "parameters": {"M": 1.0, "m": 0.2, "l": 0.5, "g": 9.81},
    "plant": {
        "inputs": ["force"],
        "define": {"accel": "(force + m*sin(a)*(l*w^2 - g*cos(a))) / (M + m*sin(a)^2)"},
        "ode": {"p": "v", "v": "accel", "a": "w", "w": "(g*sin(a) - accel*cos(a)) / l"},
        "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
        "outputs": ["position", "angle"],
        "lqr": {"Q": [10, 1, 10, 1], "R": 1},
    },
    "uncertainty": {"omega_range": [0.4, 1.2]},
    "controller": {"sample_time": T, "track": [1]},
    "reference": GOAL,
}
WORLD = f"""
<mujoco>
  <option timestep="{T}" integrator="RK4"/>
  <worldbody>
    <body name="cart">
      <joint name="rail" type="slide" axis="1 0 0"/>
      <geom type="box" size="0.1 0.05 0.05" mass="{CART}" contype="0" conaffinity="0"/>
      <body name="pole">
        <joint name="pivot" type="hinge" axis="0 1 0"/>
        <geom type="sphere" size="0.02" pos="0 0 0.5" mass="0.2" contype="0" conaffinity="0"/>
      </body>
    </body>
  </worldbody>
  <actuator><motor joint="rail" gear="{MOTOR}"/></actuator>
</mujoco>
"""
# All that firmware would have to write.
GLUE = """
#include "cart.h"
static cart_state state;
void start(void) { cart_init(&state); }
int control(const double *y, const double *r, const double *x, double *force)
{
    return cart_step_command(&state, y, r, x, force);
}
"""


def exported_controller(design, folder):
    """The compiled C, as a function from the state to the force."""
    l1ctl.export(design, folder, prefix="cart")
    Path(folder, "glue.c").write_text(GLUE)
    build = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "cart.c", "glue.c", "-lm", "-o", "c.so"]
    subprocess.run(build, cwd=folder, check=True)
    library = ctypes.CDLL(str(Path(folder, "c.so")))
    library.control.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 4
    library.start()

    def control(x):
        force = np.zeros(1)
        if status := library.control(x[[0, 2]], np.array([GOAL]), x, force):
            raise RuntimeError(f"the controller refused a sample, with status {status}")
        return force

    return control


def positions(control):
    """The cart's position at each sample."""
    model = mujoco.MjModel.from_xml_string(WORLD)
    data, path = mujoco.MjData(model), []
    for sample in range(round(T_END / T)):
        x = np.array([data.qpos[0], data.qvel[0], data.qpos[1], data.qvel[1]])
        path.append(x[0])
        data.ctrl[:] = control(x)
        data.qfrc_applied[0] = PUSH if sample * T >= PUSH_FROM else 0.0
        mujoco.mj_step(model, data)
    return np.array(path)


def errors():
    """For each controller: the cart's RMS and final distance from the desired response, in m."""
    design = l1ctl.design_controller(l1ctl.build_spec(SPEC))
    K, K_g = (np.array(design.to_dict()["controller"][name]) for name in ("K", "K_g"))
    desired = (
        GOAL * design.linear_systems()["desired"].step_response(np.arange(0, T_END, T)).y[0, 0]
    )
    with tempfile.TemporaryDirectory() as folder:
        gaps = {
            "LQR baseline alone": positions(lambda x: K_g @ [GOAL] - K @ x) - desired,
            "with the exported L1": positions(exported_controller(design, folder)) - desired,
        }
    return {name: (np.sqrt(np.mean(gap**2)), abs(gap[-1])) for name, gap in gaps.items()}


if __name__ == "__main__":
    print("| Controller | RMS error (m) | At the end (m) |\n|---|---|---|")
    for name, (rms, last) in errors().items():
        print(f"| {name} | {rms:.4f} | {last:.4f} |")
