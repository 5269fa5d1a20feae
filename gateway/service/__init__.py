"""The daemon: its threads, and what it tells systemd, the journal and monitoring."""
