"""The exceptions that users see."""


class UandiError(ValueError):
    """Bad input. The message is a plain sentence with the file, the cause and the remedy."""


class UandiWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


class Cancelled(Exception):
    """Raised from a progress callback to stop the work that called it."""
