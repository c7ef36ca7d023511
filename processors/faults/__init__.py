"""Finds a channel of HIRS or an imager that sticks, turns noisy or jumps."""
