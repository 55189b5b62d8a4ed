"""What the core raises and warns of."""


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the cause."""


class FitError(ArithmeticError):
    """A fit gave numbers that are not finite."""


class ConvergenceWarning(UserWarning):
    """A fit used all its sweeps before its objective had settled."""
