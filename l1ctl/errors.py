"""The failures that a user can correct. Each message names the place and the remedy."""


class L1ctlError(Exception):
    """A fault in the input or the surroundings, reported without a traceback."""


class SpecError(L1ctlError):
    """A spec that cannot be read, or that contradicts itself."""


class DesignError(L1ctlError):
    """A plant or filter outside the method's assumptions."""


class FileError(L1ctlError):
    """A result that cannot be written, or a saved one that cannot be read."""


class ExportError(L1ctlError):
    """A sampled loop that fails its simulation, and so is not exported."""
