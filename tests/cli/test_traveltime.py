import pytest

from tests.support.tables import rows
from tools.harness.processes import jsonl, onsetd


@pytest.mark.parametrize(("flat", "tolerance"), [("true", 0.25), ("false", 0.6)])
def test_the_command_gives_all_of_matsumotos_table(flat, tolerance):
    table = {
        (float(r["depth_km"]), float(r["distance_km"])): float(r["p_time_s"])
        for r in rows("matsumoto-table4")
    }
    depths, distances = (",".join(map(str, set(values))) for values in zip(*table, strict=True))
    printed = jsonl(
        "traveltime",
        "--model",
        "a30",
        "--set",
        f"model.flat={flat}",
        "--depth",
        depths,
        "--distance",
        distances,
    )
    ours = {(row["depth_km"], row["distance_km"]): row["time_s"] for row in printed}
    assert len(table) == 500
    assert {key: ours[key] for key in table} == pytest.approx(table, abs=tolerance)


def test_nomograms_are_drawn(tmp_path):
    assert onsetd("traveltime", "--model", "a30", "--plot", tmp_path / "n.svg").returncode == 0
    assert "S-P nomogram" in (tmp_path / "n.svg").read_text()
