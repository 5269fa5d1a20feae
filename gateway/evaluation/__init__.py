"""Scores how well pages are filed by their print, in a made-up hospital."""
