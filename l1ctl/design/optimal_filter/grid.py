"""A grid of frequencies that resolves the resonances, notches and delays of some closed loops."""

from collections.abc import Sequence

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.frequency import Spectrum, continuous_poles
from l1ctl.lti.network import Block, indices
from l1ctl.lti.stability import ComplexArray

_POINTS_A_DECADE = 36
_BELOW_SLOWEST, _ABOVE_FASTEST = 500.0, 10.0
_LIGHT_DAMPING = 0.05
_HALVINGS = 3
# An interval is halved where the logarithm of a gain lies this far off the line through its
# neighbours, or where a load's response, unless it is faint, turns by this many radians.
_MOST_BEND, _MOST_TURN, _FAINT = 0.08, 0.4, 0.03


def sample_loops(
    forms: Sequence[Spectrum], ports: Block, fastest: float
) -> tuple[Array, ComplexArray]:
    """Rising frequencies in rad/s, and the responses there, as [loop, frequency, output, input].

    The `forms` are those of loops with the signals of `ports`.
    """

    def responses(frequencies: Array) -> ComplexArray:
        return np.array([form(form.warp(frequencies)) for form in forms])

    poles, T = np.concatenate([continuous_poles(form) for form in forms]), forms[0].sample_time
    high = 0.999 * np.pi / T if T else _ABOVE_FASTEST * fastest
    # A pole at the origin, which rounding has moved, sets no time scale.
    low = abs(poles)[abs(poles) > 1e-8 * high].min(initial=high / 30) / _BELOW_SLOWEST
    grid = np.geomspace(low, high, int(_POINTS_A_DECADE * np.log10(high / low)))
    near = _around(poles)
    grid = np.union1d(grid, near[(near > low) & (near < high)])
    values = responses(grid)
    for _ in range(_HALVINGS):
        middles = np.sqrt(grid[1:] * grid[:-1])[_are_coarse(grid, values, ports)]
        if not middles.size:
            break
        grid, order = np.unique(np.concatenate([grid, middles]), return_index=True)
        values = np.concatenate([values, responses(middles)], axis=1)[:, order]
    return grid, values


def _around(poles: ComplexArray) -> Array:
    """Frequencies across the peak of each lightly damped pole. Those of equal poles coincide."""
    light = poles[abs(poles.real) < _LIGHT_DAMPING * poles.imag]
    widths = np.maximum(abs(light.real), 1e-4 * light.imag)
    near = light.imag[:, None] + widths[:, None] * np.array([-3, -1, -0.3, 0.3, 1, 3])
    return np.asarray(np.exp(np.log(near).round(5)).ravel())


def _are_coarse(grid: Array, values: ComplexArray, ports: Block) -> np.ndarray:
    """For each interval. A plant's zeros are notches of y, and its poles are notches of S."""
    loaded = values[..., indices(ports.inputs, ["load"])]
    y, command = (loaded[:, :, indices(ports.outputs, [name])] for name in ("y", "command"))
    S = command + np.eye(command.shape[-1])
    squares = [y @ y.conj().mT if y.shape[-2] < y.shape[-1] else y.conj().mT @ y, S @ S.conj().mT]
    gains = np.log(abs(np.concatenate([np.linalg.det(M) for M in squares])) + 1e-300) / 2
    widths = np.diff(np.log(grid))
    bends = abs(np.diff(np.diff(gains) / widths)).max(axis=0) / (1 / widths[1:] + 1 / widths[:-1])
    is_bent = np.pad(bends > _MOST_BEND, 1)
    first = y[0].reshape(len(grid), -1)
    turns = abs(np.angle(first[1:] * first[:-1].conj())) * (abs(first[1:]) > _FAINT * abs(y).max())
    return is_bent[1:] | is_bent[:-1] | (turns > _MOST_TURN).any(axis=1)
