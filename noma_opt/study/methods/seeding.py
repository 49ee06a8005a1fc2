"""Make a user's code that draws from a global random generator repeat."""

import random

import numpy as np

Seed = tuple[int, ...]  # whole numbers from 0, such as a study's seed and the draw


def seed_generators(seed: Seed) -> None:
    """Seed NumPy's and Python's global generators."""
    words = np.random.SeedSequence(seed).generate_state(8)
    # Both are the Mersenne Twister, so the same words would give them the same stream.
    np.random.seed(words[:4])
    random.seed(words[4:].astype("<u4").tobytes())
