"""Finds what needs a person, and tells them."""
