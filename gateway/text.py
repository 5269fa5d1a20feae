"""Text from outside, made safe to store and show."""


def one_line(text: str) -> str:
    """Text that every database, terminal and message can hold: no control characters or lone surrogates."""
    printable = (" " if character < " " or "\x7f" <= character <= "\x9f" else character for character in text)
    return " ".join("".join(printable).encode(errors="replace").decode().split())
