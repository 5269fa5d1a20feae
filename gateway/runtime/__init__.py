"""What every part of a running node shares: logs, metrics, health and TLS."""
