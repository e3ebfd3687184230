import os
import re
import shutil
import subprocess
import sysconfig
import tomllib
import venv
from importlib.metadata import version

import pytest
import yaml
from oracles import CHAPTERS, ROOT, python
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


@pytest.mark.skipif(os.name != "posix", reason="it lays out a POSIX environment")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, source):
    copy, environment, elsewhere = (tmp_path / name for name in ("copy", "env", "elsewhere"))
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "figures", "build", "__pycache__")
    )
    offline = "--no-deps", "--no-build-isolation", "--no-index", "--quiet"
    if source == "git":
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        identity = "-c user.name=test -c user.email=test@example.org -c commit.gpgsign=false"
        for command in ("init -q", "add .", f"{identity} commit -qm test"):
            subprocess.run(["git", *command.split()], cwd=copy, check=True)
        target = f"git+{copy.as_uri()}"
    else:
        assert python("-m", "pip", "wheel", *offline, "-w", tmp_path, copy).returncode == 0
        (target,) = tmp_path.glob("*.whl")
    # A new environment that borrows this one's libraries, but not its link to the checkout.
    venv.create(environment, symlinks=True)
    (next(environment.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    interpreter, command = environment / "bin" / "python", environment / "bin" / "riccati-lab"
    result = python(
        "-m", "pip", "install", "--ignore-installed", *offline, target, executable=interpreter
    )
    assert result.returncode == 0, result.stderr
    shutil.rmtree(copy)
    elsewhere.mkdir()
    inside = {"executable": interpreter, "cwd": elsewhere}
    assert (
        str(environment) in python("-c", "import riccati_lab; print(riccati_lab)", **inside).stdout
    )
    result = python(command, "figures", "--out", "out", "--only", "fig07", **inside)
    assert result.returncode == 0 and (elsewhere / "out" / "fig07.png").is_file(), result.stderr
    assert python(command, "notebooks", "course", **inside).returncode == 0
    assert sorted(path.name for path in (elsewhere / "course").iterdir()) == [
        p.name for p in CHAPTERS
    ]


def test_the_conda_environment_is_in_step_with_pyproject():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())
    *packages, pip = conda["dependencies"]
    nbval = [entry for entry in EXTRAS["test"] if entry.startswith("nbval")]
    wanted = [
        "python=3.12",  # repo2docker reads no other form, and would fall back to 3.10
        "pip",
        "jupyter",
        *PROJECT["dependencies"],
        *EXTRAS["lab"],
        *nbval,
    ]
    assert sorted(packages) == sorted(wanted)
    assert conda["channels"][0] == "conda-forge" and pip == {"pip": ["-e ."]}


def test_every_requirement_is_pinned_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if line and not line.startswith("#")]
    for entry in [
        *PROJECT["dependencies"],
        *(entry for extra in EXTRAS.values() for entry in extra),
    ]:
        wanted = Requirement(entry)
        found = [str(pin.specifier) for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert found and all(pin[:2] == "==" and pin[2:] in wanted.specifier for pin in found), (
            entry
        )


def test_the_citation_points_to_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["preferred-citation"]["doi"] == "10.1051/proc:2000003"
    assert citation["version"] == version("riccati-lab")


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_in_the_docs_lead_somewhere(page):
    links = re.findall(r"\]\((?!https|#)([^)#]*)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
