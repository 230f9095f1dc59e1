"""What the continuous and the sampled model share: section 6 of docs/theory/loop-certificate.md.

Both write each signal as rows of coefficients over named unknowns, which they call `v`. So an
ordinary equation such as `A @ v["x"] + B @ v["u"]` builds the matrix [A, B].
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.setting import Setting
from l1ctl.law.actuator import Actuator
from l1ctl.lti.network import Block, Sizes, indices, split
from l1ctl.lti.reach import Doublings, Reach, Step

Signals = dict[str, Array]

_WORK = 5e8  # multiplications for one set of outputs, past which time is cut more coarsely
_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 128  # in each doubling of time


@dataclass(frozen=True, eq=False)
class LoopResponse:
    """How far bounded inputs drive the signals at one ω.

    The inputs, with the numbers of the manual's sections:

        r, noise                the reference, and the sensors' error
        w, w_told               what ω̂ and θ̂ add to the linear law, and to ω_c Δ_z (§1)
        d                       the plant's residuals (§2)
        delay_area, delay_peak  q and δv of each delay in a continuous loop (§3)
        gain                    an input beside ωa: for another ω (§7), and a mean error (§8)
        slew                    q of a rate limit with no lag, in a sampled loop (§8)

    The signals:

        x                           the plant's state
        u_law, command              the adaptive input, and the whole command with the baseline
        above, below                the command and its negative, bounded from above only
        applied, taps               the actuator's output a, and a after each dead time
        wanted, model_wanted        the rates that the actuator and the law's model of it need
        u_z, x_v_hat, x_u, delta_z  u_z, the two parts of x̂_g, and Δ_z, which bound w and w_told
        sigma_hat                   σ̂, for comparison with sigma_max
        slopes                      v̇ of each delay in a continuous loop
    """

    inputs: Sizes
    signals: Sizes
    # Equation (4): bounds on the signals, from those on the inputs and the share of x0 and r.
    peaks: Callable[[Array, float], Array]
    gains: Array  # L1 norms from a start at rest, signals × inputs
    # Equation (2): bounds on q and δv, from those on v̇ and that share.
    delay_errors: Callable[[Array, float], Array]


def unknowns(sizes: Sizes) -> Signals:
    """Return each named vector as its own rows of the identity."""
    return split(np.eye(sum(sizes.values())), sizes)


def input_sizes(setting: Setting, plant: SplitPlant) -> dict[str, int]:
    """Return the sizes of the bounded inputs that both models have."""
    m, m_r = setting.controller.K_g.shape
    sizes = {"r": m_r, "noise": len(plant.C), "w": m, "w_told": setting.law.inputs.get("w_told", 0)}
    return sizes | {"d": plant.pushes.shape[1], "gain": len(plant.taps)}


def constant_inputs(inputs: Sizes, plant: SplitPlant) -> list[int]:
    """Return the places, among the inputs, of the plant's constants."""
    return [int(k) for k in indices(inputs, ["d"])[: plant.constants]]


def law_inputs(law: Block, signals: Signals, width: int) -> Array:
    """Stack the law's inputs in its own order. One that is not among the signals is zero."""
    return np.vstack([signals.get(k, np.zeros((size, width))) for k, size in law.inputs.items()])


def law_outputs(law: Block, z: Array, inputs: Array) -> Signals:
    return split(law.system.C @ z + law.system.D @ inputs, law.outputs)


def at_power_up(setting: Setting, plant: SplitPlant, v: Signals) -> tuple[Array, Array, Signals]:
    """Return x, what the sensors see, and what they read, for `x0` and `noise` within ±1."""
    diagram = setting.diagram
    x = setting.rho_0 * np.eye(len(plant.A), len(v["x0"])) @ v["x0"]
    sensed = diagram.sensor_rows(plant.C) @ x
    return x, sensed, diagram.readings(sensed, diagram.sensor_errors[:, None] * v["noise"])


def limited_lags(actuator: Actuator | None, m: int) -> tuple[Array, Array]:
    """Return rows that pick the inputs with both a lag and a rate limit, and 1/lag for each."""
    if actuator is None:
        return np.zeros((0, m)), np.zeros((0, 1))
    chosen = (actuator.speed > 0) & np.isfinite(actuator.rate_limit)
    return np.eye(m)[chosen], actuator.speed[chosen, None]


def stable_doublings(step: Step, poles: np.ndarray) -> tuple[Doublings, int] | None:
    """Return the flow over 1, 2, 4, … steps, and the blocks that would resolve its oscillations.

    The result is None unless that flow proves stability. The poles, in s, only save work.
    """
    if not poles.real.max() < 0 or not (doublings := Doublings(step)).stable:
        return None
    ringing = (np.abs(poles.imag) / -poles.real).max()
    return doublings, int(np.clip(ringing, _FEWEST_BLOCKS, _MOST_BLOCKS))


def affordable_reach(doublings: Doublings, rows: Array, blocks: int) -> Reach:
    """Bound the outputs `rows`, with up to `blocks` in each doubling. Fewer are only looser."""
    inputs, _, N = doublings.step.pushes.shape
    each = len(rows) * len(doublings.flows) * (inputs + 2) * N * N
    return doublings.reach(rows, 1 << max(1, int(min(blocks, _WORK / each))).bit_length() - 1)
