"""How the true channel gets from a simulator to a link meter, and to nothing else.

A `truth` message is only a ticket. The channel itself stays in this process, where it costs no copy.
"""

import itertools
import threading
from collections import deque
from dataclasses import dataclass, field
from weakref import WeakSet, WeakValueDictionary

import pmt

from ..channel import SlotChannel
from ..errors import InputError
from .base import Block
from .records import DataBurst

#: How many slots a simulator may be ahead of its meter.
LEAD = 8

#: Seconds between checks that the meter which is being waited for still runs.
POLL = 0.1


@dataclass(eq=False)
class Truth:
    """A slot's channel, and the data burst that went through it."""

    channel: SlotChannel
    data: DataBurst
    redeemed: threading.Event = field(default_factory=threading.Event)


#: The blocks that redeem tickets, while they run.
readers: WeakSet[Block] = WeakSet()

_tickets = itertools.count()
_issued: WeakValueDictionary[int, Truth] = WeakValueDictionary()


class TruthPort:
    """Gives a block the output port `truth`."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._held: deque[Truth] = deque()
        block.offer("truth")

    def publish(self, channel: SlotChannel, data: DataBurst) -> None:
        """Hand a slot to the meter, waiting if that lags. A free-running link leaves the meter behind."""
        if not self._block.subscribers("truth"):
            return
        if len(self._held) == LEAD:
            oldest = self._held.popleft()
            while not data.slot.free_running and self._has_reader() and not oldest.redeemed.wait(POLL):
                pass
        self._held.append(Truth(channel, data))
        ticket = next(_tickets)
        _issued[ticket] = self._held[-1]
        self._block.publish("truth", pmt.from_uint64(ticket))

    def _has_reader(self) -> bool:
        connected = self._block.subscribers("truth")
        return any(reader.alias() in connected for reader in list(readers))


def redeem(ticket: pmt.pmt_base) -> Truth | None:
    """What a ticket stands for, or None if it has expired."""
    if not pmt.is_uint64(ticket):
        raise InputError("the truth port takes only what a simulated channel's truth port sends")
    truth = _issued.get(pmt.to_uint64(ticket))
    if truth is not None:
        truth.redeemed.set()
    return truth
