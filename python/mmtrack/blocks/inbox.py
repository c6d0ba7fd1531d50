"""The transmitter's store of feedback, which may come late, twice, out of order or never."""

from collections import Counter, deque

from .records import Feedback

#: How many slot numbers are remembered to tell a repeat from a straggler.
REMEMBERED = 256


class Inbox:
    """Feedback by the index of the slot that it was designed from. What can no longer be used is let go."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._held: dict[int, Feedback] = {}
        self._seen: deque[int] = deque(maxlen=REMEMBERED)
        self._newest = self._wanted = -1

    def __len__(self) -> int:
        return len(self._held)

    def put(self, feedback: Feedback) -> None:
        """File a message, and count it if it is irregular. A late one still beats an older one."""
        index = feedback.slot.index
        if index in self._seen:
            self._counts["repeated"] += 1
            return
        self._seen.append(index)
        if index < self._newest:
            self._counts["reordered"] += 1
        if index <= self._wanted:
            self._counts["late"] += 1
        self._newest = max(self._newest, index)
        self._held[index] = feedback
        self._prune()

    def has(self, index: int) -> bool:
        """Whether the feedback from that very slot is here."""
        return index in self._held

    def take(self, index: int) -> Feedback | None:
        """The feedback from slot `index`, or else the newest from before it. Indices must not go back."""
        self._wanted = index
        self._prune()
        return next((held for at, held in self._held.items() if at <= index), None)

    def _prune(self) -> None:
        for index in sorted(at for at in self._held if at <= self._wanted)[:-1]:
            del self._held[index]
