"""The reference data, and the form of a report."""

import os
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def rms(values, axis=None):
    return np.sqrt(np.nanmean(np.square(values), axis=axis))


def print_table(title, headings, rows, digits=3):
    """Markdown, ready for the docs. `rows` maps each row's name to its values."""

    def cell(value):
        if isinstance(value, str):
            return value
        return "-" if np.isnan(value) else f"{value:.{digits}f}"

    print(f"\n{title}\n")
    print("| " + " | ".join(map(str, headings)) + " |")
    print("| --- " * len(headings) + "|")
    for name, values in rows.items():
        print("| " + " | ".join([str(name), *map(cell, values)]) + " |", flush=True)
