"""Prints records with our own generator, and writes a manifest of the pages for `ecg-gateway evaluate`."""

import argparse
import csv
from pathlib import Path

import cv2
import numpy as np

from pipeline.datasets.records import read_records
from pipeline.datasets.tables import read_table
from pipeline.recording import LEADS, RATE_HZ
from pipeline.synthetic.pages.capture import CAPTURES
from pipeline.synthetic.pages.random_pages import random_page


def write_page(recording, capture, stem, rng):
    """Returns the page's format."""
    page = random_page(recording, capture, rng)
    cv2.imwrite(f"{stem}.png", page.image[..., ::-1])
    with stem.with_suffix(".csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["time_s", *LEADS])
        for index, values in enumerate(page.truth_mv.T.tolist()):
            table.writerow([index / RATE_HZ, *(f"{mv:.4f}" if mv == mv else "" for mv in values)])
    return page.format


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.generated_pages", description=__doc__)
    parser.add_argument("records", type=Path, help="a CSV table of WFDB records")
    parser.add_argument("out", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--pages", type=int, default=60)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    slow = {
        Path(row["file"]).stem for row in read_table(arguments.records) if row.get("rate_hz", "500") != "500"
    }
    records = [each for each in read_records(arguments.records, arguments.split) if each.name not in slow]
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (arguments.out / "manifest.csv").open("w", newline="", encoding="utf-8") as file:
        manifest = csv.writer(file)
        manifest.writerow(["file", "truth", "group", "capture", "layout", "speed_mm_s", "gain_mm_mv"])
        for number, index in enumerate(rng.permutation(len(records))[: arguments.pages]):
            name, capture = f"page_{number:03}", CAPTURES[number % len(CAPTURES)]
            page = write_page(records[index].load(), capture, arguments.out / name, rng)
            scale = (page.speed_mm_s, "/".join(map(str, page.gains_mm_mv)))
            layout = page.layout.name(len(page.strips))
            manifest.writerow([f"{name}.png", f"{name}.csv", "generated", capture, layout, *scale])


if __name__ == "__main__":
    main()
