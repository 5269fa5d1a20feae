"""The versions of each ECG's result, their priors, and critical results."""
