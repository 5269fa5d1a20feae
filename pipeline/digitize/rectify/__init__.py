"""Finds the paper's grid and straightens the page by it."""
