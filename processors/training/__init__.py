"""Offline builders of the shipped tables; `sounderd tables` runs them."""
