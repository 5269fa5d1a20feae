"""Real beats and rhythms, altered in known ways."""
