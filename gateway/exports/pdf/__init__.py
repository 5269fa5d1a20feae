"""A result as a PDF report."""
