"""Made pages and signals, for training and evaluation."""
