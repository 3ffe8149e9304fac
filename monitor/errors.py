"""The root exception, and the wording of failures that several parts meet."""

import errno


class OnsetdError(Exception):
    """A problem that the user can mend. The command prints its text as one line."""


class DeliveryError(OnsetdError):
    """A message did not reach a receiver. The text holds no secret."""


def cause(error: BaseException) -> str:
    """Say in one line what an exception of another library means."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())


def port_error(error: OSError, host: str, port: int, advice: str) -> OnsetdError:
    """Explain why a server could not listen. `advice` says how to choose another port."""
    if error.errno == errno.EADDRINUSE:
        return OnsetdError(f"port {port} is in use: stop the program that holds it, or {advice}")
    return OnsetdError(f"cannot listen on {host}:{port}: {cause(error)}; {advice}")
