"""Takes the service's state, and sends it to systemd (sd_notify)."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """Does nothing unless systemd started us."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            sender.setblocking(False)
            sender.sendto(state.encode(), "\0" + path[1:] if path.startswith("@") else path)
