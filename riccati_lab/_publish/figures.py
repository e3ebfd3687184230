"""`riccati-lab figures`: draw in a scratch folder, then publish or compare."""

import csv
import math
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from riccati_lab._publish import gallery
from riccati_lab._publish.catalogue import Job, notebook_folder
from riccati_lab._publish.cells import Role
from riccati_lab._publish.runner import NotebookError, Run, execute

RELATIVE, ABSOLUTE = 1e-8, 1e-11  # how far --check lets a number move, as on another BLAS


def regenerate(out: Path, jobs: Sequence[Job], formats: Sequence[str]) -> None:
    """Write the figures of `jobs` to `out`. Nothing there changes until all have been drawn."""
    manifest = gallery.read_manifest(out)
    (executed := out / "executed").mkdir(parents=True, exist_ok=True)
    (executed / ".gitignore").write_text("*\n")
    try:
        with _drawn(jobs, formats, executed) as scratch:
            files = {executed / f"{job.name}.ipynb": scratch / f"{job.name}.ipynb" for job in jobs}
            for job in jobs:
                for picture in job.pictures:
                    for suffix in (*formats, "csv"):
                        drawn = scratch / job.name / f"{picture.drawn_as}.{suffix}"
                        if not drawn.is_file():
                            raise ValueError(f"{job} did not draw {drawn.name}")
                        files[out / f"{picture.name}.{suffix}"] = drawn
            for name, text in gallery.pages(manifest, jobs, formats).items():
                (scratch / name).write_text(text, encoding="utf-8", newline="\n")
                files[out / name] = scratch / name
            for target, source in files.items():
                target.parent.mkdir(exist_ok=True)
                os.replace(source, target)  # within one folder tree, so each file is whole
    except NotebookError as error:
        raise ValueError(f"{error}\nThe figures in {out} are unchanged.") from None
    print(f"Wrote {sum(len(job.pictures) for job in jobs)} figures; see {out / 'README.md'}")


def check(out: Path, jobs: Sequence[Job]) -> bool:
    """Recompute, and say whether the stored numbers agree. Nothing in `out` changes."""
    if not out.is_dir():
        raise ValueError(f"there is nothing to check: {out} is not a folder")
    faults, total = [], sum(len(job.pictures) for job in jobs)
    with _drawn(jobs, ["png"], None) as scratch:
        for job in jobs:
            for name, drawn_as, _ in job.pictures:
                if fault := difference(out / f"{name}.csv", scratch / job.name / f"{drawn_as}.csv"):
                    faults.append(f"{name} differs: {fault}")
    tolerance = f"relative {RELATIVE:g}, absolute {ABSOLUTE:g}"
    print(*faults, f"{total - len(faults)} of {total} figures agree ({tolerance})", sep="\n")
    return not faults


@contextmanager
def _drawn(jobs: Sequence[Job], formats: Sequence[str], keep: Path | None) -> Iterator[Path]:
    """A scratch folder with each job's executed notebook, and a subfolder of its figures."""
    started, done = time.perf_counter(), count(1)

    def report(run: Run) -> None:
        seconds = time.perf_counter() - started
        print(f"[{next(done):2}/{len(jobs)}] {seconds:5.1f} s  {run.title}", flush=True)

    with tempfile.TemporaryDirectory(dir=keep) as folder:
        scratch, runs = Path(folder).resolve(), []
        for job in jobs:
            given = job.parameters | {
                "output_dir": str(scratch / job.name),
                "formats": ",".join(formats),
            }
            source = notebook_folder() / f"{job.notebook}.ipynb"
            runs.append(Run(str(job), source, scratch / f"{job.name}.ipynb", given))
        print(f"Running {len(jobs)} notebook{'s' * (len(jobs) > 1)}", flush=True)
        try:
            execute(runs, report, skip=(Role.OPENING, Role.EXERCISE, Role.SOLUTION, Role.SLIDER))
        except NotebookError as error:
            if keep and error.executed.is_file():
                kept = shutil.copy(error.executed, keep / "failed.ipynb")
                raise NotebookError(f"{error}\nThe traceback is in {kept}.", Path(kept)) from None
            raise
        yield scratch


def difference(stored: Path, fresh: Path) -> str | None:
    """The first way in which the table in `stored` is not the one in `fresh`."""
    try:
        old, new = _rows(stored), _rows(fresh)
    except FileNotFoundError as error:
        return f"{Path(error.filename).name} is missing"
    except (OSError, UnicodeError, csv.Error) as error:
        return f"{stored.name} cannot be read: {error}"
    for line, (before, now) in enumerate(zip(old, new, strict=False), 1):
        if len(before) != len(now) or not all(map(_same, before, now)):
            was, should = ",".join(before), ",".join(now)
            return f"line {line} of {stored.name} is {was!r}, recomputed {should!r}"
    if len(old) != len(new):
        return f"{stored.name} has {len(old)} lines, recomputed {len(new)}"
    return None


def _rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [[cell.strip() for cell in row] for row in csv.reader(file) if "".join(row).strip()]


def _same(a: str, b: str) -> bool:
    try:
        return a == b or math.isclose(float(a), float(b), rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    except ValueError:
        return False
