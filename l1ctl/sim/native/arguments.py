"""What a kernel's `advance` is called with, in order. A kind that ends in * is an array."""

from l1ctl.sim.native.values import REAL, WHOLE

REALS, WHOLES = f"{REAL}*", f"{WHOLE}*"

# `advance` takes steps `first` to `last` − 1, and returns whether any lane is still running.
ARGUMENTS = {
    "workspace": REALS,
    "first": WHOLE,
    "last": WHOLE,
    "dt": REAL,
    "steps_per_output": WHOLE,
    "steps_per_sample": WHOLE,
    "substeps": WHOLE,
    "nudge": REAL,  # keeps the stages off a jump that falls between two steps
    "hold": REAL,  # the clock stops here
    "noise_dt": REAL,
    "noise": REALS,  # samples × outputs × lanes
    # For each piece of a step that is cut: the step, and the part of it that is then done.
    "piece_step": WHOLES,  # ends with −1
    "piece_end": REALS,
    "next_piece": WHOLES,  # one number, which lasts from call to call
    # Delay lines, one for each delayed number of the workspace, or row where the lanes share them.
    "lines": WHOLE,
    "source": WHOLES,
    "target": WHOLES,
    "history": REALS,  # past steps × lines, indexed by the step modulo `depth`
    "depth": WHOLE,  # a power of two
    # Each line has four taps: for the start, middle and end of a step, and for its mean.
    "back": WHOLES,  # lines × taps: the steps back to the newest point used
    "weights": REALS,  # the same × 4 points, newest first
    "late": REALS,  # room for what the first three read
    # A line that may jump is read from its mean over each past step, which loses no pulse.
    "averages": WHOLE,  # whether there is such a line
    "is_averaged": WHOLES,
    "means": REALS,  # like `history`
    # A lane stops recording once its ‖x‖ passes its limit, or a state is not finite.
    "recorded": WHOLE,
    "recorded_rows": WHOLES,
    "columns": WHOLES,  # lanes × recorded rows: the address at which the outputs of each go
    "limits": REALS,
    "lengths": WHOLES,
    # Tallies of every step. See `l1ctl.sim.tallies`; with no spans or no parts, those are skipped.
    "steps": WHOLE,  # of the whole run
    "spans": WHOLE,
    "span_table": REALS,  # spans × rows × lanes
    "notes": REALS,
    "since_rates": REALS,  # one number: the time since the rates were last taken
    "parts": WHOLE,
    "part_table": REALS,  # parts × sets of times × rows × lanes
    # With one lane only. See `l1ctl.sim.fast_modes` for the matrices.
    "modes": WHOLE,
    "to_modes": REALS,
    "from_modes": REALS,
    "corrections": REALS,
    "piece_kind": WHOLES,  # each piece's set of `corrections`; a whole step takes the first
    "scratch": REALS,  # room for the flowing states, and five times the modes
    "careful": WHOLE,  # stop at the first NaN, with the workspace before that stage in `witness`
    "witness": REALS,
}
