"""The embedded broker: a child process on loopback, which is Mosquitto or the built-in one."""

import socket

HOST = "127.0.0.1"
LARGEST_MESSAGE_BYTES = 16 * 2**20


def free_port(preferred: int = 0) -> int:
    """The preferred port if nothing holds it, and otherwise any."""
    try:
        return claim_port(preferred)
    except OSError:
        return claim_port(0)


def claim_port(port: int) -> int:
    """The port, or for 0 a free one. Raises OSError if it cannot be listened on."""
    with socket.create_server((HOST, port)) as probe:
        return int(probe.getsockname()[1])
