"""Spectral gap filling for hyperspectral sounders (Tahara and Kato 2009)."""
