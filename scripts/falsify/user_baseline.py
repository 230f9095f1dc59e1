"""The spec's baseline as its owner would write it in C, for an add-on to run beside.

Each form is the body of `own_baseline` in user_plant.c. It reads y, r and x from the equilibrium,
and adds its command to u. A `tf` is a single one, with `num` and `den`.
"""

import numpy as np
from scipy import signal

_PID = """{{
    double *kept = memory + 4*{j}, error = r[{j}] - y[{j}], slope_input = {c}*r[{j}] - y[{j}];
    kept[0] += {ki}*C_SAMPLE_TIME/2*(error + kept[1]);
    kept[2] = ((2*{lag} - C_SAMPLE_TIME)*kept[2] + 2*{kd}*(slope_input - kept[3]))
        / (2*{lag} + C_SAMPLE_TIME);
    kept[1] = error, kept[3] = slope_input;
    u[{j}] += {kp}*({b}*r[{j}] - y[{j}]) + kept[0] + kept[2];
}}
"""


def own_baseline(spec: dict, m: int, p: int) -> str:
    given, controller = spec.get("baseline", {}), spec["controller"]
    text = _products("u", controller.get("K_g", 0) * np.eye(m), "r")
    if "pid" in given:
        return text + "".join(_pid(given["pid"], j) for j in range(m))
    if "K" in given or not given:
        if "K_g" not in controller:
            raise NotImplementedError("an add-on beside a gain needs a stated controller.K_g")
        K, source = (given["K"], "y") if given else (spec["plant"]["K"], "x")
        return text + _products("u", -np.array(K, float), source)
    if "tf" in given:
        system = signal.tf2ss(given["tf"]["num"], given["tf"]["den"])
    else:
        system = tuple(np.array(given[name], float) for name in "ABCD")
    if "sample_time" not in given:
        system = signal.cont2discrete(system, controller["sample_time"], "bilinear")
    A, B, C, D = system[:4]
    if B.shape[1] == m:
        from_r_and_y = np.hstack([np.eye(m), -np.eye(m, p)])
        B, D = B @ from_r_and_y, D @ from_r_and_y
    text += f"double next[{len(A)}] = {{0}};\n"
    for result, of_memory, of_inputs in (("u", C, D), ("next", A, B)):
        text += _products(result, of_memory, "memory")
        text += _products(result, of_inputs[:, :m], "r") + _products(result, of_inputs[:, m:], "y")
    return text + "memcpy(memory, next, sizeof next);\n"


def _pid(pid: dict, j: int) -> str:
    """Tustin's rule, from a past of zeros."""
    gains = {"kp": 0, "ki": 0, "kd": 0, "b": 1, "c": 1, "derivative_lag": None} | pid
    own = {name: gain[j] if isinstance(gain, list) else gain for name, gain in gains.items()}
    lag = own["derivative_lag"] or (own["kd"] and own["kd"] / (10 * own["kp"]))
    return _PID.format(j=j, lag=lag, **own)


def _products(result: str, matrix: np.ndarray, vector: str) -> str:
    return "".join(
        f"{result}[{i}] += {float(gain)}*{vector}[{k}];\n"
        for (i, k), gain in np.ndenumerate(matrix)
        if gain
    )
