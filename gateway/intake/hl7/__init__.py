"""The MLLP listener for orders and ADT."""
