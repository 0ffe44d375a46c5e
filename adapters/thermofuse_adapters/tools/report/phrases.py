"""The report's figures in words."""

import math

from thermofuse_adapters.tools.findings.faults import Fault
from thermofuse_adapters.tools.findings.phrases import amount, duration, figure
from thermofuse_adapters.tools.report.figures import Figures


def distance(gap: float, group: Figures) -> str:
    """Signed, and no finer than the noise lets it be known."""
    if group.noise_before > 0:
        gap = round(gap, 1 - math.floor(math.log10(group.noise_before))) + 0.0
    return "+" * (gap > 0) + amount(gap, group.tag.unit)


def gain(before: float, after: float) -> str:
    """The change in noise."""
    if not (before > 0 and after >= 0):
        return "—"
    change = round(100 * (after / before - 1))
    if abs(change) < 5:
        return "about the same"
    return f"{change} % more" if change > 0 else f"{min(99, -change)} % less"


def lag_text(found: Figures) -> str:
    lag = found.lag
    if isinstance(lag, str):
        return f"cannot be told: {lag}"
    if lag.seconds <= (least := max(lag.doubt, found.interval / 100)):
        bound = max(lag.seconds + lag.doubt, least)
        digit = 10.0 ** math.floor(math.log10(bound))
        return f"under {figure(math.ceil(bound / digit) * digit)} s"
    doubt = f" ± {figure(lag.doubt, 1)}" if lag.doubt > lag.seconds / 20 else ""
    return f"{figure(lag.seconds)}{doubt} s"


def fault_extent(fault: Fault) -> str:
    times = "once" if fault.count == 1 else f"{fault.count:,} times"
    return f"{times}, for {duration(fault.lasted / 1e9)}" if fault.lasted else times
