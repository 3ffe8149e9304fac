import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from monitor.config import Settings
from monitor.sources.inventory import load_inventory
from simulator.inventory_writer import write_inventory
from tests.support.scenes import START, scene


def test_a_station_service_is_asked_once_and_then_not_needed(tmp_path):
    synthetic, paths = scene(), []
    write_inventory(
        tmp_path / "s.xml", synthetic.inventory, list(synthetic.inventory.channels), START, 0
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(
                (tmp_path / "s.xml").read_bytes() if len(paths) == 1 else b"<html>down</html>"
            )

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        source = {"address": "127.0.0.1:1", "streams": ["XX.S?"]}
        settings = Settings(
            inventory=f"http://127.0.0.1:{server.server_port}", seedlink=source, data_dir=tmp_path
        )
        loaded = [
            load_inventory(settings),
            load_inventory(settings),
            load_inventory(settings, renew=True),
        ]
        server.shutdown()
    assert paths == ["/fdsnws/station/1/query?network=XX&station=S?&level=response"] * 2
    assert [len(inventory.channels) for inventory in loaded] == [18] * 3
