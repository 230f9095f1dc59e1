"""The controller by itself, as a linear system."""

from dataclasses import replace

from l1ctl.law.loop import LinearLoop
from l1ctl.lti.network import Block, connect, connected_states, named, static, with_states


class LinearController(LinearLoop):
    """The baseline and the law together, with ω̂ held, θ̂ at zero and no limit reached."""

    @property
    def block(self) -> Block:
        """From r and the measured y to the command, and from x where the baseline reads that."""
        blocks, inputs = [*self._control], ["r", "y_measured"]
        for sensor in self.diagram.sensors:
            if sensor.state_gain is not None:
                blocks.append(named(static(sensor.state_gain), "x", f"{sensor.port}_measured"))
                inputs.append("x")
        whole = connect(blocks, inputs, ["command"])
        return replace(whole, system=with_states(whole.system, connected_states(whole.system)))
