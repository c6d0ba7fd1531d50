"""What a slot costs in the closed flowgraph, beside the same graph of blocks that do nothing."""

from time import perf_counter

import numpy as np
import pmt

from gnuradio import gr

from ..aliases import Array
from ..channel import Series
from ..link import Link
from .bursts import BUFFER_ITEMS, Tags
from .channel import ChannelSimulator
from .closed_loop import ClosedLoop, connect_chains
from .feedback import PrecoderFeedback
from .runner import run
from .source import TrainingSource
from .tracker import ChannelTracker

#: The acquisition and the slots just after it are not timed.
WARM_UP = 10

_IN, _OUT = pmt.intern("in"), pmt.intern("out")


class _TimedSource(TrainingSource):
    def __init__(self, link: Link, slots: int, tracker: str) -> None:
        super().__init__(link, slots=slots, data_symbols=0, tracker=tracker)
        self.starts: list[float] = []

    def emit(self, samples: Array, tags: Tags) -> None:
        self.starts.append(perf_counter())
        super().emit(samples, tags)


class _QuietChannel(ChannelSimulator):
    def say(self, text: str) -> None:
        """A notice about late rays has no place in a table of timings."""


def closed_slot_seconds(
    slots: int = 500, link: Link | None = None, tracker: str = "sigw", series: Series | str = "system2"
) -> Array:
    """The duration [slots] of each lock-step round trip, with training symbols only and no link meter."""
    link = link or Link()
    source = _TimedSource(link, slots + WARM_UP + 1, tracker)
    channel = _QuietChannel(link, series, snr_db=-10)
    run(ClosedLoop(source, channel, ChannelTracker(link, tracker), PrecoderFeedback(link)))
    return np.diff(source.starts)[WARM_UP:]


class _Empty(gr.basic_block):
    """Passes on items and messages without looking at them."""

    def __init__(self, inputs: list[object], outputs: list[object]) -> None:
        super().__init__("empty", inputs, outputs)
        for port in range(len(outputs)):
            self.set_min_output_buffer(port, BUFFER_ITEMS)
        self.message_port_register_in(_IN)
        self.message_port_register_out(_OUT)
        self.set_msg_handler(_IN, self.receive)

    def receive(self, message: pmt.pmt_base) -> None:
        self.gateway.message_port_pub(_OUT, message)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(map(len, inputs + outputs))
        self.gateway.consume_each(count)
        return count


class _EmptySource(_Empty):
    def __init__(self, outputs: list[object], symbols: int, slots: int) -> None:
        super().__init__([], outputs)
        self.symbols, self.slots, self.owed = symbols, slots, symbols
        self.starts = [perf_counter()]

    def receive(self, message: pmt.pmt_base) -> None:
        self.starts.append(perf_counter())
        self.owed += self.symbols

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(self.owed, *map(len, outputs))
        self.owed -= count
        return -1 if len(self.starts) > self.slots else count


class _EmptySink(_Empty):
    def __init__(self, inputs: list[object], symbols: int) -> None:
        super().__init__(inputs, [])
        self.symbols, self.received = symbols, 0

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        slots, self.received = divmod(self.received + super().general_work(inputs, outputs), self.symbols)
        if slots:
            self.gateway.message_port_pub(_OUT, pmt.PMT_T)
        return 0


def empty_slot_seconds(slots: int = 500, link: Link | None = None) -> Array:
    """As `closed_slot_seconds`, for six blocks with the same ports that compute, copy and tag nothing."""
    link = link or Link()
    weights: list[object] = [np.complex64] * link.tx_chains
    sent: list[object] = [(np.complex64, link.subcarriers)] * link.tx_chains
    received: list[object] = [(np.complex64, link.subcarriers)] * link.rx_chains
    source = _EmptySource(weights, link.tracking_symbols, slots + WARM_UP)
    middle = _Empty(weights, sent), _Empty(sent, received), _Empty(received, received)
    sink, feedback = _EmptySink(received, link.tracking_symbols), _Empty([], [])
    graph = gr.top_block()
    connect_chains(graph, source, *middle, sink)
    graph.msg_connect(sink, "out", feedback, "in")
    graph.msg_connect(feedback, "out", source, "in")
    run(graph)
    return np.diff(source.starts)[WARM_UP:]
