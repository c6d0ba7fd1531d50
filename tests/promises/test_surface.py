"""Whatever a release offered is still there. surface.txt may gain words, and never lose one."""

from pathlib import Path

from promises.surface import surface


def test_no_name_parameter_port_or_flag_has_gone_or_moved():
    now = surface()
    lines = [line.split() for line in Path(__file__).with_name("surface.txt").read_text().splitlines()]
    assert [name for name, *_ in lines if name not in now] == []
    assert [(name, item) for name, *items in lines for item in items if item not in now[name]] == []
