"""Speed and memory, beside peers in the same run. `python -m benchmarks --help` lists the parts."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
