"""What gap filling has learned: each position's coefficients, and each channel's health."""

from processors.gaps.filling import GapState
from state.records import Kind

GAPS = Kind("gaps", GapState.to_arrays, GapState.from_arrays)
