"""The figures in docs/reliability.md: python -m benchmarks.faults [SECTION...]"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

SECTIONS = ("kills", "brokers", "disks", "damage", "backlog", "week")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"there is no section {min(unknown)}; there are {', '.join(SECTIONS)}")
    for section in sys.argv[1:] or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            import_module(f"benchmarks.faults.{section}").report(Path(folder))
