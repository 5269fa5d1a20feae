"""Rebuilds the shipped networks from a stated seed and data."""
