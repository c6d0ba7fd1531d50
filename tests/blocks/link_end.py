"""One end of a two-process link that loses feedback and samples: link_end.py tx|rx AIR UPLINK."""

import sys

import numpy as np
import pmt
from rig import LINK, PERIOD, SERIES, Damage, PatientSource, Uplink, overflow

from gnuradio import blocks as stock
from gnuradio import gr, mmtrack, zeromq
from mmtrack.blocks import messages
from mmtrack.blocks.base import Block

#: The slots that lose samples, and the tenth whose feedback is dropped.
OVERFLOWS = range(7, 10**6, 12)
DROPPED = set(np.flatnonzero(np.random.default_rng(1).random(10**4) < 0.1).tolist())

SIZE, LENGTH = gr.sizeof_gr_complex, LINK.subcarriers


class Printer(Block):
    def __init__(self, words):
        super().__init__("printer", LINK)
        self.listen("in", lambda message: print(*words(message), flush=True))


def scores(message):
    report = pmt.to_python(message)
    return report["slot"], report["hybrid"] / report["genie"], report["angle_error"]


def transmitter(graph, air, uplink):
    source = PatientSource(LINK, slot_period=PERIOD, free_running=True, delay=1, pace=0.04, lost=DROPPED)
    printer = Printer(lambda message: [messages.unpack(message, LINK).key])
    graph.msg_connect(source, "bursts", printer, "in")
    chain = source, mmtrack.PilotFramer(LINK), stock.streams_to_vector(SIZE * LENGTH, 2)
    mmtrack.connect_chains(graph, *chain, zeromq.push_sink(SIZE, 2 * LENGTH, air, 100, True, 4))
    graph.msg_connect(zeromq.sub_msg_source(uplink, 100, False), "out", source, "beams")
    return chain, printer


def receiver(graph, air, uplink):
    channel, tracker = (
        mmtrack.ChannelSimulator(LINK, SERIES, snr_db=5.0),
        mmtrack.ChannelTracker(LINK, "sigw"),
    )
    chain = channel, Damage(LINK, OVERFLOWS, overflow), mmtrack.PilotExtractor(LINK), tracker
    pull = zeromq.pull_source(SIZE, 2 * LENGTH, air, 100, True, 4)
    mmtrack.connect_chains(graph, pull, stock.vector_to_streams(SIZE * LENGTH, 2), *chain)
    feedback, meter = mmtrack.PrecoderFeedback(LINK), mmtrack.LinkMeter(LINK, quiet=True)
    printer = Printer(scores)
    lossy = Uplink(LINK, lambda index, message: [message] * (index not in DROPPED))
    graph.msg_connect(tracker, "estimate", feedback, "estimate")
    graph.msg_connect(feedback, "beams", lossy, "in")
    graph.msg_connect(lossy, "out", zeromq.pub_msg_sink(uplink, 100, True), "in")
    graph.msg_connect(tracker, "estimate", meter, "estimate")
    graph.msg_connect(channel, "truth", meter, "truth")
    graph.msg_connect(meter, "report", printer, "in")
    return chain, feedback, lossy, meter, printer


if __name__ == "__main__":
    top = gr.top_block()
    kept = {"tx": transmitter, "rx": receiver}[sys.argv[1]](top, *sys.argv[2:])
    try:
        mmtrack.run(top)
    except KeyboardInterrupt:
        sys.exit(130)
