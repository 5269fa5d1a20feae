"""The bodies of API requests and responses."""
