import gc
import os

from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")

# A site's shell sets these, and a desktop started by systemd sets some. A test that wants one sets it itself.
MACHINE_SETTINGS = (
    *("ECG_GATEWAY_CONFIG", "ECG_GATEWAY_WEIGHTS", "SUDO_USER"),
    *("CREDENTIALS_DIRECTORY", "JOURNAL_STREAM", "NOTIFY_SOCKET", "RUNTIME_DIRECTORY", "WATCHDOG_USEC"),
    *("ALL_PROXY", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"),
)
for name in list(os.environ):
    if name.upper() in MACHINE_SETTINGS:
        del os.environ[name]

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """As the daemon does: pynetdicom's frequent collections would walk through all that is imported."""
    gc.freeze()
