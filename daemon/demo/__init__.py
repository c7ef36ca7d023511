"""The demo: a simulated pass with known truth, sent through the real service."""
