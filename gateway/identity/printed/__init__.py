"""Whose a page is by its own print, and what the print says against another source."""
