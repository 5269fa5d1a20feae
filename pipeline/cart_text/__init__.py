"""The text that is printed on a page."""
