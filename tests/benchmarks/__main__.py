import argparse
import json
import os
import platform
import tempfile
from dataclasses import asdict, fields
from pathlib import Path

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

from tests.benchmarks import batch, service, stages
from tests.benchmarks.material import Sizes, source_pages

PARTS = {
    "stages": stages.stages,
    "outputs": stages.outputs,
    "memory": batch.memory,
    "archive": batch.archive,
    "throughput": batch.throughput,
    "service": service.service,
    "heaps": service.heaps,
}


def processor():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description="Run it on a quiet machine.")
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; all by default"
    )
    for size in fields(Sizes):
        explanation = f"{size.metadata['help']} (default {size.default})"
        parser.add_argument(f"--{size.name}", type=int, default=size.default, metavar="N", help=explanation)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}")
    sizes = Sizes(**{size.name: getattr(arguments, size.name) for size in fields(Sizes)})
    if min(asdict(sizes).values()) < 1:
        parser.error("sizes start at 1")

    print(f"{processor()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    figures = []
    with tempfile.TemporaryDirectory() as scratch:
        pages, origin = source_pages(Path(scratch), sizes.pages)
        print(f"Pages: {origin}")
        for name in arguments.parts or PARTS:
            print(f"\n{name}", flush=True)
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                for figure in PARTS[name](pages, Path(folder), sizes):
                    print(f"  {figure}", flush=True)
                    figures.append({"part": name, **asdict(figure)})
    if arguments.json:
        arguments.json.write_text(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
