"""Which packages an installation gets. pip sees nothing here but indexes in local folders."""

import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deploy.stand_ins import stand_in_wheel

ROOT = Path(__file__).parents[2]
PINS = {
    canonicalize_name(name): version
    for name, _, version in (
        line.partition("==") for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line
    )
}
TORCH = PINS["torch"]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only on Linux does PyPI's torch bring CUDA")


class Indexes:
    """`own` stands for PyPI, with its CUDA build, and `cpu` for PyTorch's index."""

    def __init__(self, folder):
        self.own, self.cpu, self.out = folder / "own", folder / "cpu", folder / "out"
        self.offer(self.own, "product", "1", needs=["torch", "sympy"])
        self.offer(self.own, "torch", TORCH, needs=["cuda"])
        self.offer(self.own, "cuda", "1")
        self.offer(self.own, "sympy", PINS["sympy"])
        self.offer(self.own, "sympy", "999")

    def offer(self, index, name, version, **terms):
        wheel = stand_in_wheel(index / name, name, version, **terms)
        with (index / name / "index.html").open("a") as page:
            page.write(f'<a href="{wheel.name}">{wheel.name}</a>\n')

    def collect(self, *flags):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
        environment |= {"PIP_CONFIG_FILE": os.devnull, "PIP_INDEX_URL": self.own.as_uri()}
        command = [sys.executable, ROOT / "deploy/packages.py", "--torch-index", self.cpu.as_uri(), *flags]
        command += ["--wheel-dir", self.out, "product"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        return done, dict(path.name.split("-")[:2] for path in self.out.iterdir())


@on_linux
@pytest.mark.parametrize(("index", "words"), [("own", "pip's own sources"), ("cpu", "PyTorch's CPU index")])
def test_the_cpu_build_comes_from_the_first_source_that_has_it(tmp_path, index, words):
    indexes = Indexes(tmp_path)
    indexes.offer(getattr(indexes, index), "torch", f"{TORCH}+cpu", needs=["sympy"])
    # pip would fail on this, had it so much as opened the CUDA build.
    (indexes.own / "torch" / f"torch-{TORCH}-py3-none-any.whl").write_bytes(b"gigabytes")
    done, got = indexes.collect()
    assert done.returncode == 0 and f"the CPU build, from {words}" in done.stdout, done.stderr
    assert got == {"product": "1", "torch": f"{TORCH}+cpu", "sympy": PINS["sympy"]}


@on_linux
def test_the_cuda_build_comes_only_when_asked_for(tmp_path):
    indexes = Indexes(tmp_path)
    done, got = indexes.collect()
    assert done.returncode and "--any-torch" in done.stderr and not got
    done, got = indexes.collect("--any-torch")
    assert "CUDA" in done.stdout and (got["torch"], got["cuda"]) == (TORCH, "1")


def test_every_dependency_has_a_tested_version_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for needed in map(Requirement, group):
            assert PINS[canonicalize_name(needed.name)] in needed.specifier, "run `make constraints`"
    assert not [version for version in PINS.values() if "+" in version]


def test_the_wheel_holds_every_template_static_and_data_file(tmp_path):
    (built,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(built) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert shipped == {
        path.relative_to(ROOT).as_posix()
        for package in ("gateway", "pipeline", "storage")
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and path.name != ".DS_Store"
    }
