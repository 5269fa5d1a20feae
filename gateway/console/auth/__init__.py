"""Who is asking, and whether they are let in."""
