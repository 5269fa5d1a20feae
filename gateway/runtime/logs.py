"""Logging for journald: one line an event, with a priority, and never a word from a patient's file."""

import logging
import os
import ssl
import sys
import traceback
import warnings

from sqlalchemy.exc import DBAPIError

from gateway.config import ConfigError
from gateway.text import one_line

_SYSLOG_PRIORITY = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}
# These quote the values that they object to.
_LOGGERS_OF_PATIENT_DATA = (
    "pydicom",
    "pynetdicom",
    "dicomweb_client",
    "urllib3",
    "PIL",
    "hl7apy",
    "pypdfium2",
    "python_multipart",
    "sqlalchemy.pool",
)


def describe(error: BaseException) -> str:
    """What went wrong, without the file names and values that an exception's own text may hold."""
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "verify_message", None) or getattr(error, "reason", None)
        return f"TLS failed: {reason or 'the peer closed the connection'}"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, DBAPIError):
        # PostgreSQL puts the values in the lines after the first.
        return "database: " + str(error.orig).partition("\n")[0]
    return str(error) if isinstance(error, ConfigError) else type(error).__name__


class _Formatter(logging.Formatter):
    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        line = record.getMessage()
        if record.exc_info and (error := record.exc_info[1]):
            frames = traceback.extract_tb(error.__traceback__)[-8:]
            places = (f"{'/'.join(frame.filename.split('/')[-2:])}:{frame.lineno}" for frame in frames)
            line += f": {describe(error)} at {' > '.join(places)}"
        if self._journal:
            return f"<{_SYSLOG_PRIORITY.get(record.levelname, 6)}>{one_line(line)}"
        return f"{self.formatTime(record, '%Y-%m-%dT%H:%M:%S%z')} {record.levelname.lower()} {one_line(line)}"


def set_up_logging(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(journal="JOURNAL_STREAM" in os.environ))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    # With the log on a full disk, a line is dropped and the service goes on.
    logging.raiseExceptions = False
    logging.getLogger("gateway").setLevel(level.upper())
    for name in _LOGGERS_OF_PATIENT_DATA:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.simplefilter("ignore")
