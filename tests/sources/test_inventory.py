import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from monitor.config import Settings
from monitor.sources.inventory import load_inventory
from simulator.inventory_writer import write_inventory
from tests.support.files import obspy_sample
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


def test_a_folder_is_read_whole_and_a_stray_file_in_it_is_named(tmp_path):
    (tmp_path / "resp").mkdir()
    (tmp_path / "README").write_text("Our stations")
    (tmp_path / "places.csv").write_text("network,station,lat,lon\nBW,FURT,48,11")
    resp = obspy_sample("io/xseed", "RESP.BW.FURT..EHZ").read_bytes()
    (tmp_path / "resp" / "a.gz").write_bytes(gzip.compress(resp))
    inventory = load_inventory(Settings(inventory=str(tmp_path)))
    assert inventory.position("BW.FURT", 1.3e9).latitude == 48
    assert inventory.channel("BW.FURT..EHZ", 1.3e9).response.derivative == 1
    assert [warning.split(":")[0] for warning in inventory.warnings] == [str(tmp_path / "README")]
