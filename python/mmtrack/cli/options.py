"""Kinds of argument that several commands take."""

import argparse
import json
from typing import Any


def antennas(text: str) -> int | tuple[int, int]:
    """64 for a line, or 8x8 for the rows and columns of a panel."""
    rows, cross, columns = text.lower().partition("x")
    try:
        return (int(rows), int(columns)) if cross else int(rows)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor ROWSxCOLUMNS") from None


def tracker_option(text: str) -> tuple[str, Any]:
    """NAME=VALUE, where a value that is not a number, a list, true, false or none is a string."""
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    try:
        return name.replace("-", "_"), None if value.lower() == "none" else json.loads(value.lower())
    except ValueError:
        return name.replace("-", "_"), value
