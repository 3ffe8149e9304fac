import os
import subprocess
import sys

from tools.harness.processes import ROOT

FIRST_START = """
import gc, logging
from monitor.kernels.compiled import Kernel
from monitor.config import Settings
from monitor.daemon.startup.first_start import compiling_elsewhere
from monitor.daemon.startup.warm_up import warm_up

logging.basicConfig(level=logging.WARNING)
logging.getLogger("monitor.daemon").setLevel(logging.INFO)
with compiling_elsewhere():
    warm_up(Settings())
kernels = [k for k in gc.get_objects() if type(k) is Kernel]
loaded = [k for k in kernels if k.stats.cache_hits]
print(len(loaded) > 30, [k for k in kernels if k.stats.cache_misses])
"""


def test_other_processes_compile_every_kernel_once_and_their_progress_is_logged(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", FIRST_START],
            cwd=ROOT,
            env=environment,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "True []\n", first.stderr
    assert "compiling the numerical code" in first.stderr
    assert " kernels\n" in first.stderr
    assert second.stderr == ""
