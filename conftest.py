"""Settings for all tests, the notebooks under nbval included."""

import os

# Tests run side by side, so BLAS threads would only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("MPLBACKEND", None)  # the kernels must draw inline

# On a new machine this builds the font cache, whose notice would show up as a cell's output.
import matplotlib.font_manager  # noqa: F401
