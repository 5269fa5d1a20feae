"""The review console: pages for people and a JSON API, behind one guard."""
