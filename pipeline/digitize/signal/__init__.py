"""Turns traced pixels into millivolts at 500 Hz, and checks them."""
