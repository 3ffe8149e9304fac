"""A link on loopback that can be slow, fall silent, or hide that its broker speaks MQTT 5."""

import asyncio
from contextlib import asynccontextmanager, suppress


class Proxy:
    def __init__(self, target, bytes_per_s=None, refuses_version_5=False):
        self.port, self.connections = 0, 0
        self._target, self._bytes_per_s = target, bytes_per_s
        self._refuses_version_5 = refuses_version_5
        self._open, self._silenced = [], []

    def silence(self):
        """The present connections carry nothing more, and neither end learns of it."""
        self._silenced += self._open

    def drop_silenced(self):
        for writer in self._silenced:
            writer.transport.abort()

    def close(self):
        self.silence()
        self.drop_silenced()

    async def serve(self, client, to_client):
        head = await client.read(16)
        if self._refuses_version_5 and b"MQTT\x05" in head:
            return to_client.close()
        self.connections += 1
        with suppress(OSError, asyncio.CancelledError):
            broker, to_broker = await asyncio.open_connection("127.0.0.1", self._target)
            self._open += [to_client, to_broker]
            to_broker.write(head)
            await asyncio.gather(self._copy(client, to_broker), self._copy(broker, to_client))
        return to_client.close()

    async def _copy(self, source, sink):
        with suppress(OSError):
            while data := await source.read(500 if self._bytes_per_s else 65536):
                if self._bytes_per_s:
                    await asyncio.sleep(len(data) / self._bytes_per_s)
                if sink not in self._silenced and not sink.is_closing():
                    sink.write(data)
        if sink not in self._silenced:
            sink.close()


@asynccontextmanager
async def proxied(target, **behaviour):
    proxy = Proxy(target, **behaviour)
    server = await asyncio.start_server(proxy.serve, "127.0.0.1", 0)
    proxy.port = server.sockets[0].getsockname()[1]
    try:
        yield proxy
    finally:
        server.close()
        proxy.close()
