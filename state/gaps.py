"""What gap filling has learned: each position's coefficients, and each channel's health."""

from processors.gaps.history import GapState
from state.records import Kind

GAPS = Kind("gaps", GapState.to_arrays, GapState.from_arrays)
SECOND_GAPS = Kind("gaps-second-resolution", GapState.to_arrays, GapState.from_arrays)
