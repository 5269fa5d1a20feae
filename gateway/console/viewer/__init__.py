"""What the console's viewer draws, and the edits made in it."""
