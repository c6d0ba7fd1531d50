"""One end of a two-process link that loses feedback and samples: link_end.py tx|rx AIR UPLINK."""

import sys

import numpy as np
import pmt
from rig import LINK, PERIOD, SERIES, Damage, Uplink, overflow

from gnuradio import blocks as stock
from gnuradio import gr, mmtrack, zeromq
from mmtrack.blocks.base import Block

#: The slots that lose samples, and the share of the feedback that is dropped.
OVERFLOWS, DROPPED = range(7, 10**6, 12), 0.1

SIZE, LENGTH = gr.sizeof_gr_complex, LINK.subcarriers


class Printer(Block):
    def __init__(self):
        super().__init__("printer", LINK)
        self.listen("in", self.show)

    def show(self, message):
        report = pmt.to_python(message)
        print(report["slot"], report["hybrid"] / report["genie"], report["angle_error"], flush=True)


def transmitter(graph, air, uplink):
    source = mmtrack.TrainingSource(LINK, slot_period=PERIOD, free_running=True, delay=1, pace=0.04)
    chain = source, mmtrack.PilotFramer(LINK), stock.streams_to_vector(SIZE * LENGTH, 2)
    mmtrack.connect_chains(graph, *chain, zeromq.push_sink(SIZE, 2 * LENGTH, air, 100, True, 4))
    graph.msg_connect(zeromq.sub_msg_source(uplink, 100, False), "out", source, "beams")
    return chain


def receiver(graph, air, uplink):
    rng = np.random.default_rng(1)
    channel, tracker = (
        mmtrack.ChannelSimulator(LINK, SERIES, snr_db=5.0),
        mmtrack.ChannelTracker(LINK, "sigw"),
    )
    chain = channel, Damage(LINK, OVERFLOWS, overflow), mmtrack.PilotExtractor(LINK), tracker
    pull = zeromq.pull_source(SIZE, 2 * LENGTH, air, 100, True, 4)
    mmtrack.connect_chains(graph, pull, stock.vector_to_streams(SIZE * LENGTH, 2), *chain)
    feedback, meter, printer = mmtrack.PrecoderFeedback(LINK), mmtrack.LinkMeter(LINK, quiet=True), Printer()
    lossy = Uplink(LINK, lambda index, message: [message] * int(rng.random() >= DROPPED))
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
