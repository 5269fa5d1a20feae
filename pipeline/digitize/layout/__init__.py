"""Decides which lead each stretch of each row is."""
