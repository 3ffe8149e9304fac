"""An HTTP server on loopback that keeps what is posted to it."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tools.harness.processes import Json

ON_EVERY_ALERT = 'command_on = ["issued", "updated", "cancelled", "late", "test"]'


@dataclass
class Webhook:
    """The server, which answers with `status`. `taken` has the messages that it answered with a
    success.
    """

    url: str = ""
    status: int = 204
    requests: int = 0
    taken: list[Json] = field(default_factory=list)


@contextmanager
def webhook(status: int = 204) -> Iterator[Webhook]:
    hook = Webhook(status=status)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if (status := hook.status) < 300:
                hook.taken.append(message)
            hook.requests += 1
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        hook.url = f"http://127.0.0.1:{server.server_port}/"
        yield hook
        server.shutdown()


def appending_command(path: object) -> list[str]:
    """Return a command that appends each message to a file, as a line."""
    return ["sh", "-c", 'printf "%s\\n" "$ONSETD_MESSAGE" >> "$0"', str(path)]
