"""One warm, single-threaded process: where a page's time goes."""

import statistics
import time
from collections import Counter

import cv2

from gateway.exports.bundle import pack
from gateway.exports.formats import DEFAULT_FORMATS, FILE_NAMES, export_files
from gateway.subject import Subject
from tests.benchmarks.material import Figure


def cpu_s(work, *arguments):
    start = time.process_time()
    outcome = work(*arguments)
    return time.process_time() - start, outcome


def stages(pages, scratch, sizes):
    from pipeline.analyze import analyze_file, warm_up

    def to_json_and_csv(page):
        (result,) = analyze_file(page)
        for name, content in export_files(result, Subject(), ("json", "csv")).items():
            (scratch / name).write_bytes(content)
        return result

    warm_up()
    to_json_and_csv(pages[0])
    stage_s, totals_s, decodes_s, read = Counter(), [], [], 0
    for page in pages:
        decodes_s.append(statistics.median(cpu_s(cv2.imread, str(page))[0] for _ in range(3)))
        total_s, result = cpu_s(to_json_and_csv, page)
        totals_s.append(total_s)
        stage_s.update(result.timings_s)
        read += result.reading.status == "ok"
    yield Figure(f"pages with status ok, of {len(pages)}", read)
    for stage, seconds in stage_s.items():
        yield Figure(f"{stage}, mean wall time", 1000 * seconds / len(pages), "ms")
    yield Figure("cv2.imread, mean CPU time", 1000 * statistics.mean(decodes_s), "ms")
    yield Figure("file to JSON and CSV, mean CPU time", 1000 * statistics.mean(totals_s), "ms")
    yield Figure("the same over cv2.imread", sum(totals_s) / sum(decodes_s), "times", at_most=30)

    # The square root of ten along each side.
    large = scratch / "large.png"
    cv2.imwrite(str(large), cv2.resize(cv2.imread(str(pages[0])), None, fx=10**0.5, fy=10**0.5))
    growth = cpu_s(to_json_and_csv, large)[0] / totals_s[0]
    yield Figure("CPU time for ten times the pixels", growth, "times", at_most=10)


def outputs(pages, scratch, sizes):
    from pipeline.analyze import analyze_file, warm_up

    warm_up()
    results = [result for page in pages for result in analyze_file(page)]
    export_files(results[0], Subject(), FILE_NAMES)
    mean_ms = {
        name: 1000 * statistics.mean(cpu_s(export_files, result, Subject(), [name])[0] for result in results)
        for name in FILE_NAMES
    }
    for name, milliseconds in mean_ms.items():
        yield Figure(f"{name}, mean CPU time", milliseconds, "ms")
    yield Figure("the default formats", sum(mean_ms[name] for name in DEFAULT_FORMATS), "ms")
    yield Figure("all formats", sum(mean_ms.values()), "ms", at_most=300)
    packed = [cpu_s(pack, result) for result in results]
    yield Figure(
        "stored result, mean CPU time", 1000 * statistics.mean(seconds for seconds, _ in packed), "ms"
    )
    yield Figure(
        "stored result, mean size", statistics.mean(len(content) for _, content in packed) / 1024, "KB"
    )
