"""The faults of an expression, whether they are found by parsing it or by working on its tree."""

from l1ctl.errors import SpecError


class ExpressionError(SpecError):
    """A fault in an expression, `offset` characters from the start of its text."""

    def __init__(self, message: str, offset: int = 0) -> None:
        super().__init__(message)
        self.message, self.offset = message, offset


class BareVectorError(ExpressionError):
    """A vector's name stands where one of its entries is needed."""
