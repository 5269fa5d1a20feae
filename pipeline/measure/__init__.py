"""From a recording to its beats, intervals, axes and amplitudes."""
