"""`mmtrack bench`: every speed figure in one run, as Markdown tables."""

import argparse
import dataclasses
import platform
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import kernels, registry
from ..aliases import Array
from ..errors import check_choice
from ..evaluation.speed import gradient
from ..evaluation.speed.slots import LoopRun
from ..link import Link

Row = Sequence[str]

#: Growth is measured over this factor.
GROWTH = 10


@dataclasses.dataclass(frozen=True)
class Plan:
    """What is measured, and how often."""

    trackers: Sequence[str]
    timings: int = 500  #: of a gradient
    slots: int = 300
    acquisitions: int = 9
    growth_slots: int = 12


QUICK = {"timings": 20, "slots": 10, "acquisitions": 1, "growth_slots": 2}


def duration(seconds: float) -> str:
    """Three digits and a unit."""
    scale, unit = (1e6, "µs") if seconds < 0.9995e-3 else (1e3, "ms") if seconds < 0.9995 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


def spread(seconds: Array) -> list[str]:
    """The median and the 99th percentile."""
    return [duration(value) for value in np.quantile(seconds, [0.5, 0.99])]


def gradient_table(plan: Plan, unit: Array) -> Iterator[Row]:
    """The kernels beside tuned NumPy and beside the core's peak."""
    yield "one gradient, 8 paths", "median", "99th percentile", "speed-up", "share of peak"
    yield "tuned NumPy, complex64", *spread(unit), "1", ""
    if not kernels.compiled:
        return
    peak, work = gradient.peak_multiply_adds(plan.timings), gradient.GradientProblem().multiply_adds
    cases = [(variant, variant, False) for variant in kernels.compiled]
    for name, variant, from_python in [
        *cases,
        (f"{kernels.compiled[0]}, one call each", kernels.compiled[0], True),
    ]:
        seconds = gradient.kernel_seconds(variant, plan.timings, from_python)
        median = np.median(seconds)
        yield name, *spread(seconds), f"{np.median(unit) / median:.1f}", f"{work / median / peak:.0%}"
    yield f"{work:,} multiply-adds at the peak of {peak / 1e9:.0f} G/s", duration(work / peak), "", "", "100%"


def slot_table(plan: Plan, unit: Array) -> Iterator[Row]:
    """A tracking slot and an acquisition of each tracker."""
    yield "training, update and data beams", "median", "99th percentile", "cost in NumPy gradients"
    for tracker in plan.trackers:
        tracked = LoopRun(Link(), tracker, 1 + plan.slots)
        acquired = [LoopRun(Link(), tracker, 1, seed).seconds[0] for seed in range(plan.acquisitions)]
        for name, seconds in (
            ("slot", tracked.seconds[1:]),
            ("slot, back to back", tracked.replayed_seconds()[1:]),
            ("acquisition", np.array(acquired)),
        ):
            yield f"`{tracker}` {name}", *spread(seconds), f"{np.median(seconds) / np.median(unit):.1f}"


def flowgraph_table(plan: Plan, unit: Array) -> Iterator[Row]:
    """The closed flowgraph beside the same graph of empty blocks."""
    yield "flowgraph round trip", "median", "99th percentile", "slots a second", "share of the empty rate"
    try:
        from ..blocks.benchmark import closed_slot_seconds, empty_slot_seconds
    except ImportError:
        yield "not measured: it needs GNU Radio", "", "", "", ""
        return
    empty = empty_slot_seconds(2 * plan.slots)
    for name, seconds in (
        ("empty Python blocks", empty),
        ("`sigw`, closed loop", closed_slot_seconds(2 * plan.slots)),
    ):
        yield (
            name,
            *spread(seconds),
            f"{1 / np.median(seconds):.0f}",
            f"{np.median(empty) / np.median(seconds):.2f}",
        )


def growth_table(plan: Plan, unit: Array) -> Iterator[Row]:
    """What ten times the size costs, as a multiple of the paper's link."""

    def costs(tracker: str, link: Link, **options: Any) -> Array:
        LoopRun(link, tracker, 1, **options)  # tables that depend only on the link are built once
        run = LoopRun(link, tracker, 1 + plan.growth_slots, **options)
        return np.array([np.median(run.seconds[1:]), run.seconds[0], run.peak_bytes(slots=3)])

    def length_costs(tracker: str, slots: int) -> Array:
        run = LoopRun(link, tracker, 1 + slots)
        return np.array([run.seconds[1:].sum(), run.peak_bytes()])

    yield f"{GROWTH} times the", "tracking time", "acquisition time", "peak memory"
    link = Link()
    for tracker in plan.trackers:
        base = costs(tracker, link)
        for field in ("subcarriers", "tx_antennas", "rx_antennas"):
            larger = dataclasses.replace(link, **{field: GROWTH * getattr(link, field)})
            yield f"{field}, `{tracker}`", *(f"{ratio:.1f}x" for ratio in costs(tracker, larger) / base)
        if tracker == "gmpf":
            ratios = costs(tracker, link, particles=GROWTH * 1000) / costs(tracker, link, particles=1000)
            yield f"particles, `{tracker}`", *(f"{ratio:.1f}x" for ratio in ratios)
        time, memory = length_costs(tracker, GROWTH * plan.growth_slots) / length_costs(
            tracker, plan.growth_slots
        )
        yield f"slots, `{tracker}`", f"{time:.1f}x", "", f"{memory:.1f}x"


TABLES = {
    "gradient": gradient_table,
    "slots": slot_table,
    "flowgraph": flowgraph_table,
    "growth": growth_table,
}


def processor() -> str:
    """The processor's name, as well as the system tells it."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = {name.strip(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    family = (
        f" (family {fields['cpu family']}, model {fields.get('model')})" if "cpu family" in fields else ""
    )
    return fields.get("model name", platform.machine()) + family


def print_table(rows: Iterable[Row]) -> None:
    """Print each row as it is measured. The first is the header, and sets the columns' widths."""
    widths: list[int] = []
    for row in rows:
        header = not widths
        widths = widths or [max(len(cell), 48 if column == 0 else 7) for column, cell in enumerate(row)]
        cells = [
            row[0].ljust(widths[0]),
            *(cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True)),
        ]
        print("\n" * header + f"| {' | '.join(cells)} |", flush=True)
        if header:
            print(f"|{'-' * (widths[0] + 2)}|" + "".join(f"{'-' * (width + 1)}:|" for width in widths[1:]))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `mmtrack bench`."""
    parser.add_argument(
        "tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)} (default: all)"
    )
    parser.add_argument(
        "--tracker", action="append", choices=registry.TRACKERS, help="may be repeated (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="a rough look, with few repeats")


def run(args: argparse.Namespace) -> int:
    """Measure and print the tables."""
    tables = [TABLES[check_choice("TABLE", name, TABLES)] for name in args.tables or TABLES]
    plan = Plan(args.tracker or list(registry.TRACKERS), **(QUICK if args.quick else {}))
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    print(f"{processor()}; kernels: {kernels.active()}; {versions}")
    unit = gradient.numpy_seconds(plan.timings)
    for table in tables:
        print_table(table(plan, unit))
    return 0
