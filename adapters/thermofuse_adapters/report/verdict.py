"""The report's first words: which sensor is worst, and what is gained."""

import math
from collections import Counter
from typing import NamedTuple

from thermofuse import Unit
from thermofuse_adapters.report import wording
from thermofuse_adapters.report.findings import Findings
from thermofuse_adapters.report.wording import amount, counted, figure, listed

_MATTERS = 0.001  # of the record: faults and spikes rarer than this do not decide the ranking
_ALIKE = 1.1  # noises within this ratio
_MOST_GROUPS = 3


class Answer(NamedTuple):
    headline: str
    details: list[str]


def ranked(sensors: list[Findings]) -> list[Findings]:
    """The worst first: by time at fault, then by spikes, then by noise."""
    unit = _common_unit(sensors)
    return sorted(
        sensors, key=lambda s: (_lost(s), _spiking(s), _noise_in(s, unit) or 0.0), reverse=True
    )


def worst(sensors: list[Findings], groups: list[Findings]) -> Answer:
    """`sensors` are ranked."""
    first, unit = sensors[0], _common_unit(sensors)
    name = first.tag.name
    noises = {s.tag.name: noise for s in sensors if (noise := _noise_in(s, unit)) is not None}
    subject = f"{name} is the worst: it" if len(sensors) > 1 else f"{name}, the only sensor,"
    if not first.rows:
        headline = f"{subject} has no reading at all."
    elif _lost(first):
        headline = f"{subject} {wording.fault_text(first.faults[0])}."
    elif _spiking(first):
        headline = f"{subject} had {counted(first.spikes, 'spike')} in {first.rows:,} readings."
    elif name not in noises:
        headline = "The record is too short to tell."
    elif len(noises) == 1:
        headline = f"{subject} has {amount(noises[name], unit)} of noise."
    elif noises[name] <= _ALIKE * min(noises.values()):
        headline = "None stands out: the sensors are about equally noisy."
    else:
        level = [other for other, noise in noises.items() if _ALIKE * noise >= noises[name]]
        headline = f"{listed(level)} are the worst: they are the noisiest."
        if len(level) == 1:
            headline = f"{subject} is the noisiest."

    details = []
    if len(noises) > 1:
        order = sorted(noises, key=lambda other: -noises[other])
        shown = order if len(order) <= 4 else [*order[:2], order[-1]]
        figures = ", ".join(f"{other} {amount(noises[other], unit)}" for other in shown)
        details.append(f"Noise{'' if shown is order else ', from most to least'}: {figures}.")
    details += _troubles(sensors)
    details += filter(None, map(_furthest, groups[:_MOST_GROUPS]))
    return Answer(headline, details)


def gained(sensors: list[Findings], groups: list[Findings]) -> Answer:
    """Told of the first groups, or else of the sensor with the middle gain."""
    by_name = {found.tag.name: found for found in (*sensors, *groups)}
    measured = [found for found in sensors if found.noise_before > 0 and found.noise_after >= 0]
    measured.sort(key=lambda found: found.noise_after / found.noise_before)
    lines = [_of_group(group, by_name) for group in groups[:_MOST_GROUPS]]
    sentences = [line for line in lines if line]
    if measured:
        middle = measured[len(measured) // 2]
        gain = _noise_change(middle.noise_before, middle.noise_after)
        which = middle.tag.name + (", a middling case," if len(measured) > 1 else "")
        verb = "Filtered alone" if sentences else "Filtered"
        sentences.append((f"{verb}, {which} has {gain}{_price(middle)}.", _from_to(middle)))
    if not sentences:
        why = "too few readings" if all(math.isnan(s.noise_before) for s in sensors) else "no noise"
        sentences = [(f"No gain can be measured: the record has {why}.", "")]
    details = [sentences[0][1], *(" ".join(sentence) for sentence in sentences[1:])]
    if measured and measured[0].noise_after > 0.8 * measured[0].noise_before:
        details.append(
            "Where the temperature itself moves more than the noise from one reading to the "
            "next, a filter can take out little without lagging."
        )
    if spikes := sum(sensor.spikes for sensor in sensors):
        details.append(f"{counted(spikes, 'spike')} set aside.")
    details += filter(None, (_carried_on(group, by_name) for group in groups[:_MOST_GROUPS]))
    return Answer(sentences[0][0], [detail for detail in details if detail])


def _lost(sensor: Findings) -> float:
    share = sum(fault.share for fault in sensor.faults) if sensor.rows else math.inf
    if sensor.faults and math.isnan(sensor.noise_before):
        share = max(share, _MATTERS)
    return share if share >= _MATTERS else 0.0


def _spiking(sensor: Findings) -> float:
    share = sensor.spikes / max(1, sensor.rows)
    return share if share >= _MATTERS and sensor.spikes > 2 else 0.0


def _common_unit(sensors: list[Findings]) -> Unit:
    units = Counter(sensor.tag.unit for sensor in sensors)
    return max(units, key=lambda unit: (unit.is_temperature, units[unit]))


def _noise_in(found: Findings, unit: Unit) -> float | None:
    own = found.tag.unit
    if math.isnan(found.noise_before):
        return None
    if own != unit and not (own.is_temperature and unit.is_temperature):
        return None
    return found.noise_before * own.scaling_to(unit)[0]


def _troubles(sensors: list[Findings]) -> list[str]:
    """The faults that the headline has not told."""
    if not any(sensor.faults for sensor in sensors):
        return ["No fault was found."]
    faults = [(sensor.tag.name, fault) for sensor in sensors for fault in sensor.faults]
    faults = faults[bool(sensors[0].faults and _lost(sensors[0])) :]
    lines = [f"{name} {wording.fault_text(fault)}." for name, fault in faults[:3]]
    return lines + ["More faults are in the table below."] * (len(faults) > 3)


def _furthest(group: Findings) -> str:
    distances = {name: gap for name, gap in group.distances.items() if not math.isnan(gap)}
    if len(distances) < 2:
        return ""
    unit = group.tag.unit
    if len(distances) == 2:
        (low, below), (high, above) = sorted(distances.items(), key=lambda item: item[1])
        return (
            f"{high} reads {amount(above - below, unit)} above {low} on average. "
            "A pair cannot show which is right."
        )
    name = max(distances, key=lambda name: abs(distances[name]))
    side = "above" if distances[name] > 0 else "below"
    return (
        f"{name} lies furthest from the others: on average "
        f"{amount(abs(distances[name]), unit)} {side} {group.tag.name}."
    )


def _of_group(group: Findings, by_name: dict[str, Findings]) -> tuple[str, str] | None:
    unit = group.tag.unit
    noises = {m: noise for m in group.tag.members if (noise := _noise_in(by_name[m], unit))}
    if not noises or math.isnan(group.noise_after):
        return None
    best = min(noises, key=lambda name: noises[name])
    gain = _noise_change(noises[best], group.noise_after)
    return (
        f"{group.tag.name} has {gain} {'as' if 'same' in gain else 'than'} its best sensor"
        f"{_price(group)}.",
        f"That is {amount(group.noise_after, unit)}, against {amount(noises[best], unit)} for "
        f"{best} unfiltered. {_lag_remark(group)}".strip(),
    )


def _carried_on(group: Findings, by_name: dict[str, Findings]) -> str:
    if not group.faults and any(by_name[member].faults for member in group.tag.members):
        return f"{group.tag.name} stayed good through every fault of its sensors."
    return f"{group.tag.name} {wording.fault_text(group.faults[0])}." if group.faults else ""


def _noise_change(before: float, after: float) -> str:
    return f"{wording.gain(before, after)} noise"


def _price(found: Findings) -> str:
    if isinstance(found.lag, str):
        return ""
    if wording.is_nil(found.lag, found.interval):
        return ", with no measurable lag"
    return f", for {figure(found.lag.seconds)} s of lag"


def _from_to(found: Findings) -> str:
    unit = found.tag.unit
    change = f"from {amount(found.noise_before, unit)} to {amount(found.noise_after, unit)}"
    return f"Its noise goes {change}. {_lag_remark(found)}".strip()


def _lag_remark(found: Findings) -> str:
    if isinstance(found.lag, str):
        return f"This record cannot show the lag: {found.lag}."
    return f"Readings come every {wording.duration(found.interval)}."
