"""Runs `pip install` or `pip wheel` with the tested versions, and with PyTorch's CPU build.

PyPI's build for Linux brings gigabytes of CUDA libraries that the gateway never uses. The CPU build has a
version of its own, such as 2.13.0+cpu, so asking for exactly that one can never fetch the other.

The Makefile and install.sh run this with the Python of a new environment, so it needs nothing but pip.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

CONSTRAINTS = Path(__file__).resolve().parents[1] / "constraints.txt"
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--torch-index", default=CPU_INDEX, help="a mirror of PyTorch's CPU index")
    parser.add_argument("--any-torch", action="store_true", help="take pip's usual build, CUDA or not")
    parser.add_argument("--wheel-dir", help="collect wheels in this folder, and install nothing")
    options, wanted = parser.parse_known_args()
    pip = [*PIP, "install"]
    if options.wheel_dir:
        Path(options.wheel_dir).mkdir(parents=True, exist_ok=True)
        pip = [*PIP, "wheel", "--wheel-dir", options.wheel_dir, "--find-links", options.wheel_dir]
    if sys.platform != "linux":
        say("PyTorch: the usual build, which has no CUDA on this system")
    elif options.any_torch:
        say("PyTorch: the usual build, as asked. It may bring gigabytes of CUDA libraries")
    else:
        wanted.append(get_cpu_torch(pip, options.torch_index))
    say("Getting the other packages, in the tested versions ...")
    return subprocess.run([*pip, "--constraint", str(CONSTRAINTS), *wanted], check=False).returncode


def get_cpu_torch(pip: list[str], index: str) -> str:
    """Returns the requirement that it met. What torch itself needs comes later, from pip's own sources."""
    (version,) = re.findall(r"(?m)^torch==(\S+)", CONSTRAINTS.read_text())
    requirement, complaints = f"torch=={version}+cpu", []
    shown_index = re.sub(r"//[^/]*@", "//", index)
    say(f"Looking for PyTorch {version}+cpu ...")
    for source, flags in (
        ("pip's own sources", []),
        (f"PyTorch's CPU index, {shown_index}", ["--index-url", index]),
    ):
        tried = subprocess.run(
            [*pip, "--no-deps", *flags, requirement], capture_output=True, text=True, check=False
        )
        if tried.returncode == 0:
            say(f"PyTorch: the CPU build, from {source}")
            return requirement
        complaints.append(f"From {source}:\n{tried.stderr.strip()}\n")
    sys.exit(
        "\n".join(complaints)
        + f"\nPyTorch {version}+cpu could not be had for Python {sys.version.split()[0]}. Either:\n"
        "  name a mirror of PyTorch's CPU index:  install.sh --torch-index URL, or make TORCH_INDEX=URL\n"
        "  or accept gigabytes of CUDA libraries: install.sh --any-torch, or make ANY_TORCH=1"
    )


def say(text: str) -> None:
    print(text, flush=True)


if __name__ == "__main__":
    sys.exit(main())
