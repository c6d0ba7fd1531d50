"""Imports point only down the layers, so that the algorithms stay free of GNU Radio."""

import ast
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "python" / "mmtrack"

#: From the top. Whatever is not named is the shared vocabulary, at the bottom.
LAYERS = [
    {"__init__", "__main__", "cli"},
    {"blocks"},
    {"evaluation"},
    {"loop", "follower", "registry"},
    {"tracking", "beams"},
    {"channel", "radio"},
]


def depth(part):
    return next((n for n, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def imports():
    """Each import as the part of the package that makes it, and the dotted name, split."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((parts[1], alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield from ((parts[1], [*module.split("."), alias.name]) for alias in node.names)


def test_no_layer_imports_a_higher_one():
    inside = {(part, name[1]) for part, name in imports() if name[0] == "mmtrack" and len(name) > 1}
    assert ("loop", "registry") in inside
    assert {(part, used) for part, used in inside if depth(used) < depth(part)} == set()


def test_only_the_blocks_import_gnu_radio():
    assert {part for part, name in imports() if name[0] in ("gnuradio", "pmt")} == {"blocks"}
