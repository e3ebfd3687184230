"""The chapters under papermill's own command, and the guard against misspelt parameters."""

import os
import sys
import types
from pathlib import Path

import nbformat
import numpy as np
import pytest
from oracles import CHAPTERS, python, tagged

from riccati_lab import _papermill, parameters


def papermill(folder, *arguments):
    """Run chapter 6 as far as its checks."""
    notebook = nbformat.read(CHAPTERS[6], 4)
    notebook.cells = tagged(notebook, "parameters") + tagged(notebook, "checks")
    nbformat.write(notebook, folder / "in.ipynb")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    return python("-m", "papermill", "in.ipynb", *arguments, cwd=folder, env=environment)


def test_a_name_may_fill_in_the_path_and_notes_reach_the_terminal(tmp_path):
    np.savez(tmp_path / "p.npz", A=np.eye(2), B=[0, 1], N=[1, 1])
    options = "-p", "tag", "a", "-p", "system_file", "p.npz", "-p", "A", "[0 1; -1 0]", "-p", "Q", 1
    result = papermill(tmp_path, "run_{tag}.ipynb", *options, "-p", "output_dir", "007")
    assert (tmp_path / "007").is_dir()
    assert result.returncode == 0 and (tmp_path / "run_a.ipynb").exists(), result.stderr
    assert "p.npz: N is left out" in result.stderr and "R = I is assumed" in result.stderr


def test_a_path_that_looks_like_a_number(monkeypatch):
    with pytest.raises(TypeError, match="pass it by -r"):
        parameters.path("output_dir", 0.1)
    monkeypatch.setattr(
        _papermill, "_papermill_command", lambda: "papermill -p output_dir 0.10 a b"
    )
    assert parameters.path("output_dir", 0.1) == Path("0.10")


def test_any_other_unknown_name_is_refused(tmp_path):
    result = papermill(tmp_path, "run.ipynb", "-p", "horizon", 5)
    assert result.returncode == 1 and "horizon is not a parameter" in result.stderr


@pytest.mark.parametrize("order", ["pic", "piic", "picic", "picc", "ppic", "picpc", "pi?c", "ic"])
def test_cells_may_be_run_twice(order, monkeypatch):
    cells = {
        "p": "dt = 1\nsteps = 2\noutput_dir = None",
        "i": "# Parameters\ndt = 3\n",
        "c": "parameters.refuse_unknown()\ndt = float(dt)",
        "?": "a slip (",
    }
    history = ["", *(cells[key] for key in order)]
    shell = types.SimpleNamespace(user_ns={"In": history})
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    parameters.refuse_unknown()

    history[:] = [cell.replace("dt = 3", "step = 3") for cell in history]
    if "p" in order:
        with pytest.raises(ValueError, match="did you mean steps"):
            parameters.refuse_unknown()
