"""The failures that a user can correct. Each message names the place and the remedy."""


class L1ctlError(Exception):
    """A fault in the input or the surroundings, reported without a traceback.

    Examples
    --------
    >>> issubclass(l1ctl.SpecError, l1ctl.L1ctlError)
    True
    """


class SpecError(L1ctlError):
    """A spec that cannot be read, or that contradicts itself.

    Examples
    --------
    >>> spec.with_overrides({"controller.gamma": -1})
    Traceback (most recent call last):
    l1ctl.errors.SpecError: ...controller.gamma...
    """


class DesignError(L1ctlError):
    """A plant or filter outside the method's assumptions.

    Examples
    --------
    >>> l1ctl.design_controller(spec.with_overrides({"plant.B": [0]}))
    Traceback (most recent call last):
    l1ctl.errors.DesignError: the plant is rank-deficient...
    """


class FileError(L1ctlError):
    """A result that cannot be written, or a saved one that cannot be read.

    Examples
    --------
    >>> l1ctl.load_run("missing.h5")
    Traceback (most recent call last):
    l1ctl.errors.FileError: missing.h5: no such file...
    """


class ExportError(L1ctlError):
    """A sampled loop that fails its simulation, and so is not exported.

    Examples
    --------
    >>> late = spec.with_overrides({"effects.input_delay": 2, "simulation.t_end": 40})
    >>> l1ctl.export(late, "code", sample_time=0.01, strict=True)
    Traceback (most recent call last):
    l1ctl.errors.ExportError: the sampled loop does not settle...
    """
