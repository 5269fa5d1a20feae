"""Follows the ink of each row and finds its calibration pulses."""
