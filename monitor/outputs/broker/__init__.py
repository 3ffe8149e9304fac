"""The embedded MQTT broker: Mosquitto or a built-in broker, in a child process on loopback."""

import socket

HOST = "127.0.0.1"
LARGEST_MESSAGE_BYTES = 16 * 2**20


def free_port(preferred: int = 0) -> int:
    """Return the preferred port if it is free, and otherwise any free port."""
    try:
        return claim_port(preferred)
    except OSError:
        return claim_port(0)


def claim_port(port: int) -> int:
    """Check that a port can be listened on, and return it. For 0, return any free port.

    Raises OSError if the port is unavailable. The port is not held after the check.
    """
    with socket.create_server((HOST, port)) as probe:
        return int(probe.getsockname()[1])
