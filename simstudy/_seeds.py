"""Random streams, addressed by what they are for and never by the order of use."""

import hashlib
from collections.abc import Sequence

import numpy as np


def words(label: str) -> tuple[int, ...]:
    """Four 32-bit words that stand for `label`."""
    digest = hashlib.sha256(label.encode()).digest()
    return tuple(int.from_bytes(digest[i : i + 4], "little") for i in range(0, 16, 4))


def stream(entropy: Sequence[int], purpose: str) -> np.random.Generator:
    """The generator for one purpose, independent of those for all other purposes."""
    return np.random.Generator(np.random.PCG64([*words(purpose), *entropy]))
