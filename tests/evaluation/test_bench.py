"""What the benchmark measures and prints. No time is held to a limit."""

import numpy as np

from kernels.cases import LINKS, assert_close
from mmtrack.cli import main
from mmtrack.evaluation.speed.gradient import GradientProblem
from mmtrack.evaluation.speed.slots import LoopRun
from mmtrack.tracking.projection import projection_gradient


def test_the_numpy_yardstick_computes_the_same_gradient():
    problem = GradientProblem()
    expected = projection_gradient.reference(*problem.arguments)[1]
    assert_close(problem.tuned_numpy()().astype(float), expected, 5e-3)  # only the reference has a ridge


def test_memory_does_not_grow_with_the_slots():
    long, short = (LoopRun(LINKS["testbed"], "sigw", slots) for slots in (60, 6))
    assert long.peak_bytes() < 1.05 * short.peak_bytes()


def test_the_command_prints_whole_markdown_tables(capsys):
    assert main(["bench", "gradient", "slots", "--quick", "--tracker", "sigw"]) == 0
    _, *tables = capsys.readouterr().out.strip().split("\n\n")
    assert [table.split()[1] for table in tables] == ["one", "training,"]
    for table in tables:
        header, _, *rows = (line.split("|") for line in table.splitlines())
        assert {len(row) for row in rows} == {len(header)}
        assert all(np.isfinite(float(row[2].split()[0])) for row in rows)


def test_an_unknown_table_is_named(capsys):
    assert main(["bench", "everything"]) == 2
    assert (
        "TABLE must be one of gradient, slots, flowgraph, growth, not 'everything'" in capsys.readouterr().err
    )
