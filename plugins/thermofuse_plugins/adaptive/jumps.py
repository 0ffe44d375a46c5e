"""Learns whether a signal's jumps tend to be real steps or spikes."""

import numpy as np

from thermofuse import Record, kernel_step

MIN_PROBABILITY = 0.07  # a little over 1/16: a jump that proves real was within four sigma
LIKELY = 0.6
MAX_SIZE = 3.0  # times the real jumps so far
FADING = 0.95  # for each jump

JUMPS = np.dtype(
    [
        ("count", "f8"),
        ("real", "f8"),
        ("size", "f8"),  # of the largest recent real one
        ("pending", "i8"),  # readings for which the latest has yet to last
        ("origin", "f8"),
        ("height", "f8"),
    ]
)


@kernel_step
def probability(jumps: Record) -> float:
    """That the next jump is real: a third at first."""
    return float(max(MIN_PROBABILITY, (jumps.real + 0.5) / (jumps.count + 1.5)))


@kernel_step
def note(jumps: Record, origin: float, height: float) -> bool:
    """Start watching a jump, and say whether it is best believed at once."""
    if not jumps.pending:
        jumps.pending, jumps.origin, jumps.height = 2, origin, height
    return bool(probability(jumps) > LIKELY and abs(height) < MAX_SIZE * jumps.size)


@kernel_step
def proves_spike(jumps: Record, reading: float) -> bool:
    """Count the pending jump once this reading settles it."""
    if not jumps.pending:
        return False
    lasts = (reading - jumps.origin) / jumps.height > 0.5
    jumps.pending = jumps.pending - 1 if lasts else 0
    if not jumps.pending:
        jumps.count, jumps.real = FADING * jumps.count + 1, FADING * jumps.real + lasts
        jumps.size = max(FADING * jumps.size, lasts * abs(jumps.height))
    return not lasts
