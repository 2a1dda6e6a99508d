import os
import tempfile

import optuna
import pytest

from tests.support import SAMPLERS

# SQLite syncs on every write, which on a slow disk takes most of the suite's time.
if os.access("/dev/shm", os.W_OK):
    tempfile.tempdir = "/dev/shm"

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.fixture(params=list(SAMPLERS))
def kind(request):
    """The name of each sampler in turn."""
    return request.param
