"""What can go wrong, for callers who want to tell the cases apart."""


class UnsupportedReferenceError(ValueError):
    """The PySCF object cannot serve as a reference. The message names the cause and the remedy."""


class MRADCWarning(UserWarning):
    """A result that should not be trusted without a second look."""


class ConvergenceWarning(MRADCWarning):
    """The reference or a root has not converged."""


class InsufficientMemoryError(MemoryError):
    """The job cannot fit `max_memory`. `needed` is the amount with which it can, in MB."""

    def __init__(self, message: str, needed: int = 0) -> None:
        super().__init__(message)
        self.needed = needed
