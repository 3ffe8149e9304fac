import subprocess
import sys
import zipfile

from tools.harness.processes import ROOT


def test_a_wheel_holds_all_that_the_demo_needs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    files = (f for package in ("monitor", "simulator") for f in (ROOT / package).rglob("*"))
    needed = (f for f in files if f.suffix in (".py", ".toml", ".npz", ".html", ".js", ".css"))
    assert {f.relative_to(ROOT).as_posix() for f in needed} <= names
    assert {f"monitor/web/page/{name}/LICENSE" for name in ("leaflet", "uplot")} <= names
    assert not [name for name in names if name.startswith("tools")]
