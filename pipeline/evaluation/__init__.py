"""Scores the product on pages and records whose truth is known."""
