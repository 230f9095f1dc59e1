"""Every key of a spec. Validation and the JSON Schema both read this table."""

from typing import Any, Literal, NamedTuple

FORMAT = 1
MODEL_SECTIONS = ("plant", "baseline")  # each holds a linear model, which a file may give

Kind = Literal[
    "section", "text", "choice", "flag", "number", "integer", "step", "vector", "range", "matrix",
    "weight", "poles", "names", "expression", "expressions", "transfer", "saturation", "table",
]  # fmt: skip


class Key(NamedTuple):
    kind: Kind
    meaning: str
    sign: Literal["positive", "non-negative"] | None = None
    default: Any = None  # None where there is none, or where it follows from other keys
    named: bool = False  # a mapping from the user's names to values of this kind
    choices: tuple[str, ...] = ()


# What real hardware adds. A vector is one number, or one for each channel.
_EFFECTS = {
    "input_delay": Key("vector", "Delay of each input.", "non-negative", 0),
    "measurement_delay": Key("vector", "Delay of each measurement.", "non-negative", 0),
    "noise": Key("vector", "Standard deviation of sensor noise.", "non-negative", 0),
    "noise_bound": Key(
        "vector", "Largest size of sensor noise, which is clipped to it.", "positive", "inf"
    ),
    "noise_dt": Key("number", "Time between noise samples.", "positive"),
    "seed": Key("integer", "Seed of the noise.", "non-negative", 0),
    "quantization": Key("vector", "Resolution of each measurement.", "non-negative", 0),
    "actuator_lag": Key("vector", "Time constant of each actuator.", "non-negative", 0),
    "actuator": Key("transfer", "Transfer function of the actuator, or one per input."),
    "saturation": Key("saturation", "Largest input magnitude, or {min, max}.", default="inf"),
    "rate_limit": Key("vector", "Largest rate of each input.", "positive", "inf"),
}

KEYS: dict[str, Key] = {
    "format": Key("integer", "Version of the spec format.", "positive", FORMAT),
    "name": Key("text", "Name used in reports and file names."),
    "extends": Key("text", "Path of a base spec, relative to this file."),
    "parameters": Key("number", "Named constants for use in any number.", named=True),
    "tables": Key("table", "Lookup tables, called by name in any expression.", named=True),
    "plant": Key("section", "The plant and its desired dynamics."),
    "plant.A": Key("matrix", "State matrix, n×n."),
    "plant.B": Key("matrix", "Input matrix, n×m."),
    "plant.C": Key("matrix", "Output matrix, p×n."),
    "plant.D": Key("matrix", "Feedthrough, which must be zero."),
    "plant.tf": Key("transfer", "Strictly proper transfer function or p×m matrix of them."),
    "plant.file": Key("text", "A data file that holds A, B and C."),
    "plant.name": Key("text", "The struct or ss object in that file, if it has several."),
    "plant.sample_time": Key(
        "number", "Period of a discrete model: its matrices, or a tf in z.", "non-negative"
    ),
    "plant.x0": Key("vector", "True initial state."),
    "plant.states": Key("names", "Names of the states."),
    "plant.inputs": Key("names", "Names of the inputs."),
    "plant.outputs": Key("names", "Names of the outputs."),
    "plant.absolute": Key(
        "flag", "Whether r and y are in an ODE's own units, not from its rest.", default=False
    ),
    "plant.wrap": Key(
        "number", "Period of each output whose sensor wraps.", "positive", named=True
    ),
    "plant.lqr": Key("section", "Desired dynamics from LQR weights."),
    "plant.lqr.Q": Key("weight", "State weight, n×n.", "non-negative", 1),
    "plant.lqr.R": Key("weight", "Input weight, m×m.", "positive", 1),
    "plant.poles": Key("poles", "Desired poles, complex ones in conjugate pairs."),
    "plant.K": Key("matrix", "State feedback, m×n, for the desired dynamics A − B K."),
    "plant.feedback": Key(
        "choice",
        "What −K x reads: the sensors, the exact state or an observer; or leave it to adaptation.",
        choices=("sensors", "baseline", "observer", "adaptive"),
    ),
    "plant.observer": Key("section", "Weights of the Kalman filter of `feedback: observer`."),
    "plant.observer.Q": Key("weight", "Intensity of the process noise, n×n.", "non-negative"),
    "plant.observer.R": Key("weight", "Intensity of the sensor noise, p×p.", "positive"),
    "plant.ode": Key("expression", "Rate of each state of a nonlinear plant.", named=True),
    "plant.define": Key("expression", "Intermediate quantities of the ODE.", named=True),
    "plant.extra_states": Key(
        "number", "Initial values of states that the design model lacks.", named=True
    ),
    "plant.equilibrium": Key("section", "The point at which the ODE is linearized."),
    "plant.equilibrium.x": Key("vector", "State at the equilibrium.", default=0),
    "plant.equilibrium.u": Key("vector", "Input at the equilibrium.", default=0),
    "plant.equilibrium.hold": Key(
        "names", "States, inputs or outputs that trimming leaves as they are.", default="inputs"
    ),
    "plant.nominal": Key("number", "Parameter values for the design model.", named=True),
    "plant.A_m": Key("matrix", "Stated design model of an ODE, n×n, with K closed."),
    "baseline": Key("section", "The controller that you already have, to which L1 is added."),
    "baseline.pid": Key("section", "A PID on each tracked output, with one gain or one an input."),
    "baseline.pid.kp": Key("vector", "Proportional gain, on b r − y.", default=0),
    "baseline.pid.ki": Key("vector", "Integral gain, on r − y.", default=0),
    "baseline.pid.kd": Key("vector", "Derivative gain, on c r − y.", default=0),
    "baseline.pid.derivative_lag": Key(
        "vector", "Time constant of the derivative's filter.", "non-negative"
    ),
    "baseline.pid.b": Key("vector", "Weight of r in the proportional term.", default=1),
    "baseline.pid.c": Key("vector", "Weight of r in the derivative term.", default=1),
    "baseline.K": Key("matrix", "Gain on the outputs, m×p: u = −K y + K_g r."),
    "baseline.tf": Key("transfer", "Transfer function or matrix, from r − y to u."),
    "baseline.A": Key("matrix", "State matrix of a system from r − y, or from (r, y), to u."),
    "baseline.B": Key("matrix", "Its input matrix; for (r, y), the columns of r come first."),
    "baseline.C": Key("matrix", "Its output matrix."),
    "baseline.D": Key("matrix", "Its feedthrough."),
    "baseline.file": Key("text", "A data file that holds its A, B, C and D."),
    "baseline.name": Key("text", "The struct or ss object in that file, if it has several."),
    "baseline.sample_time": Key("number", "Period of a discrete baseline.", "non-negative"),
    "uncertainty": Key("section", "The true plant, and the class that a certificate covers."),
    "uncertainty.omega_range": Key("range", "Range of the input gain ω.", "positive"),
    "uncertainty.omega": Key("expressions", "True input gain, or one per input; may depend on t."),
    "uncertainty.f": Key("expressions", "Matched uncertainty f(x, t), one per input."),
    "uncertainty.unmatched": Key("expressions", "Terms of x and t added to ẋ, one per state."),
    "uncertainty.rho_0": Key("number", "Bound on ‖x0‖∞.", "non-negative"),
    "uncertainty.b_0": Key("number", "Declared bound on ‖f(0, t)‖.", "non-negative"),
    "uncertainty.d": Key("expression", "Declared bound on ‖∂f/∂x‖ for ‖x‖ ≤ delta."),
    "uncertainty.b": Key("expression", "Declared bound on ‖∂f/∂t‖ for ‖x‖ ≤ delta."),
    "uncertainty.r_max": Key("number", "Declared bound on the reference.", "non-negative"),
    "uncertainty.parameter_ranges": Key(
        "range", "Ranges of parameters, for certificates, margins and Monte Carlo runs.", named=True
    ),
    "filter": Key("section", "The low-pass filter and the interactor."),
    "filter.D": Key("transfer", "D(s), m×m. It needs an integrator unless ω̂ is held."),
    "filter.max_sensitivity": Key(
        "number", "Largest peak of S and of T at the plant's input, over the ranges.", "positive"
    ),
    "filter.max_noise_gain": Key("number", "Largest gain from the sensors to u.", "positive"),
    "filter.max_noise": Key("number", "Largest RMS noise in each u.", "positive"),
    "filter.order": Key("integer", "Most poles of a designed filter, for each input.", "positive"),
    "filter.Z": Key("transfer", "Right interactor Z(s), m×m."),
    "filter.Z_pole": Key("number", "a, for an automatic interactor with poles at −a.", "positive"),
    "controller": Key("section", "Gains and settings of the adaptive controller."),
    "controller.gamma": Key("vector", "Adaptation gain, or three for ω, θ, σ.", "positive", 500),
    "controller.K_g": Key("matrix", "Feedforward gain, m×m_r."),
    "controller.feedforward": Key(
        "choice",
        "Whether K_g r passes through the filter, or goes around it.",
        choices=("filtered", "direct"),
    ),
    "controller.add_on": Key(
        "flag", "Whether L1 takes −K x + K_g r as it would your own baseline.", default=False
    ),
    "controller.adapt": Key("names", "The estimates that adapt, among omega, theta and sigma."),
    "controller.track": Key("names", "Outputs that follow the reference, by name or number."),
    "controller.alpha": Key("number", "Rate α of the output predictor.", "positive"),
    "controller.Q": Key("weight", "Right side of the Lyapunov equation, n×n.", "positive"),
    "controller.epsilon_q": Key("number", "Margin ε_q, below λmin(Q).", "positive"),
    "controller.P_y": Key("weight", "Weight of the output error, p×p.", "positive"),
    "controller.K_v": Key("matrix", "Predictor gain, n×p."),
    "controller.y0_known": Key("flag", "Whether the predictor starts at y(0).", default=True),
    "controller.gamma_bar": Key(
        "number", "Allowed distance γ̄ from the reference system.", "positive", 1
    ),
    "controller.theta_max": Key("number", "Projection bound on θ̂.", "non-negative"),
    "controller.sigma_max": Key("number", "Projection bound on σ̂.", "non-negative"),
    "controller.operating_radius": Key(
        "number", "‖x‖ for the default projection sets.", "positive"
    ),
    "controller.integral": Key("step", "Rate of the integral action, or auto.", "non-negative", 0),
    "controller.sample_time": Key("number", "Period of a sampled controller.", "positive"),
    "controller.substeps": Key("integer", "Integration steps in each sample.", "positive"),
    "reference": Key("expressions", "Reference r(t), or a list of m_r."),
    "requirements": Key("range", "Range that a signal must stay in, for verify.", named=True),
    "hardware": Key("section", "The actuators and sensors that the design is made for."),
    **{f"hardware.{name}": key for name, key in _EFFECTS.items()},
    "hardware.measured": Key("flag", "Whether the actuator's output is measured.", default=False),
    "effects": Key("section", "What a run meets, unknown to the design; by default the hardware."),
    **{f"effects.{name}": key._replace(default=None) for name, key in _EFFECTS.items()},
    "simulation": Key("section", "Length and accuracy of a run."),
    "simulation.t_end": Key("number", "Length of the run.", "positive"),
    "simulation.output_dt": Key("number", "Time between stored samples.", "positive"),
    "simulation.dt": Key("step", "Integration step, or auto.", "positive", "auto"),
    "simulation.tolerance": Key(
        "number", "Integration error that auto aims for.", "positive", 1e-6
    ),
    "simulation.warm_start": Key(
        "flag", "Whether the actuators already hold the baseline's −K x0 at t = 0.", default=False
    ),
    "simulation.engage_at": Key(
        "number", "When L1 is switched on; until then the baseline runs alone.", "positive"
    ),
    "simulation.cut_steps": Key("flag", "Whether switches cut a given dt.", default=True),
}


def children(section: str) -> dict[str, str]:
    """The dotted keys directly in a section ("" for the top level), by their last part."""
    return {key.rpartition(".")[2]: key for key in KEYS if key.rpartition(".")[0] == section}
