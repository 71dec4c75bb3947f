"""What a worker is asked to do, and the pipe that carries it."""

from __future__ import annotations

import os
import pickle
import select
from collections import deque
from dataclasses import dataclass
from typing import Any

from .._setting import Setting


@dataclass(frozen=True)
class Task:
    """A method with its options. `tau` is the level at which the truth is taken."""

    series: str
    method: str
    options: dict[str, Any]
    tau: float | None


@dataclass(frozen=True)
class Batch:
    """Fits in one setting: for each replicate, the positions in `tasks` of those to do."""

    setting: Setting
    tasks: list[Task]
    units: list[tuple[int, list[int]]]
    witness: str = ""  # the setting's, as the process that will score the fits draws it


class Channel:
    """Pickled messages over a pair of file descriptors."""

    def __init__(self, incoming: int, outgoing: int) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._buffer = bytearray()
        self._messages: deque[Any] = deque()
        self._poll = select.poll()
        self._poll.register(incoming, select.POLLIN)

    def send(self, message: Any) -> None:
        """Write one message."""
        content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        data = memoryview(len(content).to_bytes(8, "little") + content)
        while data:
            data = data[os.write(self._outgoing, data) :]

    def receive(self, timeout: float) -> Any:
        """The next message. Raises TimeoutError after a silence of `timeout`, or EOFError."""
        while not self._messages:
            if not self._poll.poll(max(timeout, 0) * 1000):
                raise TimeoutError
            chunk = os.read(self._incoming, 1 << 16)
            if not chunk:
                raise EOFError
            self._buffer += chunk
            while len(self._buffer) >= (end := 8 + int.from_bytes(self._buffer[:8], "little")):
                self._messages.append(pickle.loads(self._buffer[8:end]))
                del self._buffer[:end]
        return self._messages.popleft()
