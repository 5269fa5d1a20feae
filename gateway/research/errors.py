"""The error that a person can mend by giving another key file or folder."""


class DeidentificationError(Exception):
    """The message says what to do."""
