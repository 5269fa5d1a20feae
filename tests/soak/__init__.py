"""The soak test: `python -m tests.soak --help`, and docs/soak.md."""
