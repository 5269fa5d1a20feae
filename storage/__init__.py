"""The SQL database and the file store: the only queue and the only state."""
