import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np, optfir as of

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * 4096

bands = of.Band(0, 0.3), of.Band(0.5, 1, 0)
of.Problem(21, minimize=of.PeakError(*bands), subject_to=of.Monotone(0, 0.3)).solve()
before = resident()
arrays = [np.ones(1_000_000) for _ in range(25)]
del arrays
print(resident() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_solve_leaves_the_allocator_alone():
    kept = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True, text=True).stdout
    assert int(kept) < 8e6  # of the 200 MB that were freed
