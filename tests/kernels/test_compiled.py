import shutil
import subprocess
import sys

from tools.harness.processes import ROOT

USER = """
from monitor import factors
from monitor.kernels.compiled import kernel

@kernel
def scaled(x):
    return factors.times(x)
"""
PART = """
from monitor.kernels.compiled import kernel_part

@kernel_part
def times(x):
    return {} * x
"""
CALL = "from monitor.user import scaled as k; print(k(10), sum(k.stats.cache_hits.values()))"


def test_a_kernel_is_kept_until_a_file_that_it_draws_on_changes(tmp_path):
    package = tmp_path / "monitor"
    (package / "kernels").mkdir(parents=True)
    shutil.copy(ROOT / "monitor" / "kernels" / "compiled.py", package / "kernels")
    (package / "__init__.py").touch()
    (package / "user.py").write_text(USER)
    results = []
    for factor in (2, 2, 3):
        (package / "factors.py").write_text(PART.format(factor))
        command = [sys.executable, "-B", "-c", CALL]
        results.append(subprocess.check_output(command, cwd=tmp_path, text=True).split())
    assert results == [["20", "0"], ["20", "1"], ["30", "0"]]
