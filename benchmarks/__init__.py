"""Ratios measured side by side in one run. Run with `make bench`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
