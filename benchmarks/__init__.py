"""Problems, peer comparisons and paper reproductions. Not part of the installed package."""

import os

# Set before NumPy loads: timings compare single cores, and runs are spread over processes.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
