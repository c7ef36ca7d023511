"""Measurements of the figures in docs/. The tests call the same functions, on smaller samples."""
