import gc
import os
from pathlib import Path

# Small matrices gain nothing from BLAS threads, and the test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("L1CTL_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))

from hypothesis import settings

# As in the command: the libraries' objects last, and searching them for cycles finds nothing.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
