"""L1 as an addition to a baseline that it knows nothing of.

The predictor then runs on the plant's own model, stable or not, and is told of the baseline's
command. The desired response is the nominal plant under that baseline.
"""

from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.desired import DesiredModel
from l1ctl.errors import DesignError
from l1ctl.law.baseline import Baseline
from l1ctl.lti.network import Block, connect, named, split, static
from l1ctl.lti.stability import describe_roots, unstable_eigenvalues
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.model import Pid, UserBaseline

_FORMULAS = {
    "pid": "your PID",
    "K": "−K y + K_g r",
    "tf": "your controller",
    "system": "your controller",
}


def user_baseline(given: UserBaseline, p: int) -> Baseline:
    """The user's controller in continuous time. A discrete one gives its twin by Tustin's rule."""
    G = given.system
    if given.sample_time:
        G = _continuous_twin(G, given.sample_time)
    return _from_system(G, p, _FORMULAS[given.form])


def with_feedforward(baseline: Baseline, K_g: Array) -> Baseline:
    return (
        replace(baseline, D={**baseline.D, "r": baseline.D.get("r", 0) + K_g})
        if K_g.any()
        else baseline
    )


def sampled_baseline(given: UserBaseline, p: int, T: float) -> Baseline:
    """The user's controller as it runs every T seconds: by Tustin's rule, unless it is discrete."""
    G, identity = given.system, np.eye(len(given.system.A))
    if given.sample_time:
        changes = LinearSystem((G.A - identity) / T, G.B / T, G.C, G.D)
    else:
        M = np.linalg.inv(identity - G.A * T / 2)
        changes = LinearSystem(M @ G.A, M @ G.B, G.C @ M, G.D + G.C @ M @ G.B * T / 2)
    return replace(_from_system(changes, p, _FORMULAS[given.form]), is_sampled=bool(G.A.size))


def with_anti_windup(baseline: Baseline, pid: Pid, shortest: float) -> Baseline:
    """Back-calculation: what the limits take from the command is fed back into each integral.

    Its time constant is √(T_i T_d), or T_i/2 with no derivative, after Åström and Hägglund. It is
    at least `shortest`, since that feedback is itself sampled and late.
    """
    integrating = np.flatnonzero(pid.ki)
    kp, ki, kd = (np.abs(gain[integrating]) for gain in (pid.kp, pid.ki, pid.kd))
    seconds = np.maximum(np.where(kd > 0, np.sqrt(kd / ki), kp / ki / 2), shortest)
    gain = np.zeros(baseline.C.T.shape)
    gain[np.arange(len(integrating)), integrating] = 1 / seconds
    return replace(baseline, B={**baseline.B, "shortfall": gain}) if gain.any() else baseline


def open_model(model: DesiredModel, baseline: Baseline, omega: float) -> DesiredModel:
    """The plant with its loop open, and its response under `baseline` at the input gain `omega`."""
    A = model.A + model.B @ model.K
    loop = nominal_loop(A, omega * model.B, model.C, baseline)
    if (unstable := unstable_eigenvalues(loop.system.A)).size:
        opposite = nominal_loop(A, -omega * model.B, model.C, baseline)
        remedy = "Check its gains, and that controller.track names the outputs that it reads"
        if not unstable_eigenvalues(opposite.system.A).size:
            remedy = (
                "It would with the opposite sign. A PID and a tf act on r − y, K gives u = −K y, "
                "and a system from (r, y) holds its own minus sign"
            )
        raise DesignError(
            f"the baseline does not stabilize the nominal plant: their loop has poles at "
            f"{describe_roots(unstable)}. {remedy}."
        )
    no_gain = np.zeros_like(model.K)
    return DesiredModel(A, model.B, model.C, no_gain, no_gain, loop)


def nominal_loop(A: Array, B: Array, C: Array, baseline: Baseline) -> Block:
    """From r and a `load` that adds to the command, to x, y and the baseline's command."""
    (n, m), gain = B.shape, baseline.state_gain
    outputs = np.vstack([np.eye(n), C, np.zeros((m, n)) if gain is None else gain])
    plant = LinearSystem(A, B, outputs, np.zeros((len(outputs), m)))
    blocks = [
        Block(plant, {"applied": m}, {"x": n, "y": len(C), "baseline": m}),
        baseline.block,
        *(named(static(np.eye(m)), source, "applied") for source in ("u_baseline", "load")),
    ]
    return connect(blocks, ["r"] * ("r" in baseline.ports) + ["load"], ["x", "y", "u_baseline"])


def _from_system(G: LinearSystem, p: int, formula: str) -> Baseline:
    """The block for a system from (r, y), or from y alone."""
    sizes = {port: size for port, size in (("r", G.D.shape[1] - p), ("y", p)) if size}
    B, D = ({port: rows.T for port, rows in split(M.T, sizes).items()} for M in (G.B, G.D))
    return Baseline(G.A, B if G.A.size else {}, G.C, D, np.zeros((0, 0)), formula)


def _continuous_twin(G: LinearSystem, T: float) -> LinearSystem:
    """The system that Tustin's rule turns into G."""
    identity = np.eye(len(G.A))
    if np.abs(np.linalg.eigvals(G.A) + 1).min(initial=np.inf) < 1e-9:
        raise DesignError(
            "the baseline has a pole at z = −1, so it oscillates at half its sample rate, as an "
            "unfiltered derivative does under Tustin's rule. Give that derivative a filter."
        )
    M = np.linalg.inv(identity + G.A)
    return LinearSystem(
        2 / T * M @ (G.A - identity), 2 / T * M @ G.B, 2 * G.C @ M, G.D - G.C @ M @ G.B
    )
