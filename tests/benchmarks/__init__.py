"""Speed and memory, measured by `python -m tests.benchmarks`."""
