import gc
import os

from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """As the daemon does: pynetdicom's frequent collections would walk through all that is imported."""
    gc.freeze()
