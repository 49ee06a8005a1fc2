"""Make an allocator that draws from a global random generator repeat."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

Seed = tuple[int, ...]  # whole numbers from 0, such as a study's seed and the draw


@contextmanager
def seeded(seed: Seed) -> Iterator[None]:
    """Seed NumPy's and Python's global generators inside the block, and then put them back."""
    numpy_state = np.random.get_state(legacy=False)
    python_state = random.getstate()
    words = np.random.SeedSequence(seed).generate_state(8)
    # Both are the Mersenne Twister, so the same words would give them the same stream.
    np.random.seed(words[:4])
    random.seed(words[4:].astype("<u4").tobytes())
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
