"""Microwave bias correction, learned on line. `correction.correct` is the whole method."""
