"""The notebooks of each release, solutions included, run unchanged on today's package."""

import pytest
from oracles import ROOT, printed

from riccati_lab._publish.runner import Run, execute

# Chapter 5 of 0.2.0 counted steps that start outside the premise of Proposition 5.
CORRECTED = {("0.2.0", "05_limits_of_the_scheme.ipynb"): [(" 219 ", " 190 "), (" 10\n", "  8\n")]}


@pytest.mark.parametrize(("release", "count"), [("0.1.0", 8), ("0.2.0", 11)])
def test_they_print_the_same(tmp_path, release, count):
    notebooks = sorted((ROOT / "tests" / "release" / release).glob("notebooks/*.ipynb"))
    runs = [Run(path.name, path, tmp_path / path.name, {}) for path in notebooks]
    execute(runs, lambda _: None)
    assert len(runs) == count
    for run in runs:
        before, now = (printed(path).splitlines(keepends=True) for path in (run.source, run.target))
        for old, new in zip(before, now, strict=True):
            for wrong, right in CORRECTED.get((release, run.title), ()) if old != new else ():
                old = old.replace(wrong, right)
            assert new == old, run.title
