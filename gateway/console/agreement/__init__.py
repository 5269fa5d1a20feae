"""The Agreement page: the machine's first readings against the signed ones, on a site's own ECGs."""
