"""Starts the `mmtrack` command, or the doctor if the package is too broken to import.

It lies outside the package, because importing any part of that imports NumPy and SciPy.
"""

import runpy
import sys
from pathlib import Path


def main() -> int:
    """Run the process's command line and return its exit code."""
    try:
        from mmtrack import cli
    except KeyboardInterrupt:
        return 130
    except Exception as error:  # a NumPy that does not fit SciPy raises all kinds
        print(f"mmtrack cannot start: {type(error).__name__}: {error}", file=sys.stderr)
        runpy.run_path(str(Path(__file__).parent / "mmtrack" / "cli" / "doctor.py"))["report"]()
        return 1
    return cli.main()
