"""Empties the outbox: one sender for each destination, so that a dead one delays no other."""
