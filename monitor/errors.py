"""The base exceptions of onsetd, and helpers that word common failures."""

import errno


class OnsetdError(Exception):
    """A problem that the user can fix. The command line prints its text as one line."""


class DeliveryError(OnsetdError):
    """A message did not reach a receiver. The text contains no secret, so it is safe to show."""


class NotFoundError(OnsetdError):
    """The thing that was asked for does not exist."""


class ConflictError(OnsetdError):
    """Someone else has changed the same thing meanwhile."""


def cause(error: BaseException) -> str:
    """Return a one-line description of an exception from another library."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())


def port_error(error: OSError, host: str, port: int, advice: str) -> OnsetdError:
    """Return the error for a server that could not listen. `advice` says how to change the port."""
    if error.errno == errno.EADDRINUSE:
        return OnsetdError(f"port {port} is in use: stop the program that holds it, or {advice}")
    return OnsetdError(f"cannot listen on {host}:{port}: {cause(error)}; {advice}")
