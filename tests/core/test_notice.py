import os
import subprocess
import sys

PROGRAM = """
import numba
from motifwatch.core.hashing import mix
from motifwatch.core.table import home_of

numba.njit(lambda: "somebody else's")()
print("between", file=__import__("sys").stderr)
mix(1, 2), home_of(3, 4)
"""


def test_python_is_told_once_of_a_wait_for_the_compiler_and_not_of_a_load(tmp_path):
    def said():
        cached = os.environ | {"MOTIFWATCH_CACHE": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", PROGRAM], env=cached, capture_output=True, text=True)
        return [line.split()[0] for line in done.stderr.splitlines()]

    assert said() == ["between", "Compiling"]
    assert said() == ["between"]
