"""Why an operation was not carried out. The messages are for the person who asked."""


class RefusedError(Exception):
    """Nothing was changed."""


class NotFoundError(RefusedError):
    pass


class ForbiddenError(RefusedError):
    """The person's role does not allow it."""


class StaleError(RefusedError):
    """The ECG has changed since the caller looked at it, or is about to."""


class TooLargeError(RefusedError):
    pass


class DiskFullError(OSError):
    """Less space is free than `limits.min_free_mb` asks for."""
