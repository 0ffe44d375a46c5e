"""The report's two answers: which sensor is worst, and what is gained."""

import math
from collections import Counter
from typing import NamedTuple

from thermofuse import Unit
from thermofuse_adapters.tools.findings.phrases import amount, counted, duration, figure, listed
from thermofuse_adapters.tools.findings.summary import Findings
from thermofuse_adapters.tools.report import phrases
from thermofuse_adapters.tools.report.figures import Figures

_MATTERS = 0.001  # of the record: faults and spikes rarer than this do not decide the ranking
_ALIKE = 1.1  # noises within this ratio
_MAX_GROUPS = 3


class Answer(NamedTuple):
    headline: str
    details: list[str]


def ranked(sensors: list[Figures]) -> list[Figures]:
    """The worst first: by time at fault, then by spikes, then by noise."""
    unit = _common_unit(sensors)
    noises = [noise for s in sensors if _takes_part(s, unit) and (noise := s.noise_in(unit)) > 0]
    alike = max(noises, default=0) <= _ALIKE * min(noises, default=0)

    def badness(sensor: Figures) -> tuple[float, ...]:
        noise = max(0.0, sensor.noise_in(unit))
        brief = sum(fault.lasted for fault in sensor.faults) if alike else 0.0
        return _takes_part(sensor, unit), _lost(sensor), sensor.flat, _spiking(sensor), brief, noise

    return sorted(sensors, key=badness, reverse=True)


def worst(sensors: list[Figures], groups: list[Figures], findings: Findings) -> Answer:
    """`sensors` are ranked."""
    if not findings.temperatures:
        return Answer("No sensor is ranked.", [])
    unit = _common_unit(sensors)
    rivals = [sensor for sensor in sensors if _takes_part(sensor, unit)] or sensors
    noises = {s.tag.name: n for s in rivals if (n := s.noise_in(unit)) >= 0 and not s.is_frozen}
    headline = _why_worst(sensors[0], len(rivals) > 1, noises, unit)
    details = []
    if noises and "of noise" not in headline:
        order = sorted(noises, key=lambda other: -noises[other])
        shown = order if len(order) <= 4 else [*order[:2], order[-1]]
        parts = [f"{other} {amount(noises[other], unit)}" for other in shown]
        figures = ", ".join(parts if shown is order else [*parts[:2], "…", parts[-1]])
        details.append(f"Noise{'' if shown is order else ', from most to least'}: {figures}.")
    details += [line for group in groups[:_MAX_GROUPS] for line in _slow(group)]
    details += filter(None, map(_furthest, groups[:_MAX_GROUPS]))
    return Answer(headline, details)


def _why_worst(first: Figures, has_rivals: bool, noises: dict[str, float], unit: Unit) -> str:
    name = first.tag.name
    subject = f"{name} is the worst: it" if has_rivals else name
    if not first.rows:
        return f"{subject} has no reading at all."
    if _lost(first):
        return f"{subject} is longest at fault." if has_rivals else f"{name} is at fault."
    if first.flat:
        return f"{subject} never changes."
    if _spiking(first):
        return f"{subject} spikes, about once in {figure(1 / first.spiking)} readings."
    if name not in noises:
        return "The record is too short to tell."
    if first.faults and max(noises.values()) <= _ALIKE * min(noises.values()):
        return f"{subject} is longest at fault."
    if len(noises) == 1:
        return f"{subject} has {amount(noises[name], unit)} of noise."
    if noises[name] <= _ALIKE * min(noises.values()):
        return "None stands out: the sensors are about equally noisy."
    level = [other for other, noise in noises.items() if _ALIKE * noise >= noises[name]]
    if len(level) == 1:
        return f"{subject} is the noisiest."
    return f"{listed(level)} are the worst: they are the noisiest."


def gained(sensors: list[Figures], groups: list[Figures]) -> Answer:
    """Told of the first groups, or else of the sensor with the middle gain."""
    told = [group for group in groups if _is_measured(group)][:_MAX_GROUPS]
    unit = _common_unit(sensors)
    alone = [sensor for sensor in sensors if _is_measured(sensor) and _takes_part(sensor, unit)]
    slow = {name for group in groups for name in group.slow_members()}
    alone = [s for s in alone if not s.is_frozen and s.tag.name not in slow] or alone
    alone.sort(key=lambda sensor: sensor.noise_after / sensor.noise_before)
    if not told and not alone:
        headline = f"No gain can be measured: the record has {_lack(sensors)}."
        return Answer(headline, _protection(sensors, groups))

    first = told[0] if told else alone[len(alone) // 2]
    change = f"from {amount(first.noise_before, first.tag.unit)}"
    change += f" ({first.quietest}, unfiltered)" if told else ""
    details = [f"Noise goes {change} to {amount(first.noise_after, first.tag.unit)}."]
    if isinstance(first.lag, str):
        details.append(f"This record cannot show the lag: {first.lag}.")
    else:
        details[0] += f" Readings come every {duration(first.interval)}."
    details += map(_gain_of, told[1:])
    if len(alone) > 1:
        best, least = (phrases.gain(s.noise_before, s.noise_after) for s in (alone[0], alone[-1]))
        ends = (
            f"at best {alone[0].tag.name} has {best} noise, at worst {alone[-1].tag.name} {least}"
        )
        details.append(f"Filtered alone, {f'each has {best} noise' if best == least else ends}.")
    if first.noise_after > 0.8 * first.noise_before and first.tag.method.plugin.name != "none":
        details.append(
            "A filter can take out little where the temperature itself moves more than the "
            "noise from one reading to the next."
        )
    typical = "a typical sensor, {}," if len(alone) > 2 else "{}"
    return Answer(
        _gain_of(first, typical.format(first.tag.name)), details + _protection(sensors, groups)
    )


def _lack(sensors: list[Figures]) -> str:
    if not any(sensor.is_temperature for sensor in sensors):
        return "no temperature"
    return "too few readings" if all(math.isnan(s.noise_before) for s in sensors) else "no noise"


def _lost(sensor: Figures) -> float:
    lasted = sum(fault.lasted for fault in sensor.faults)
    share = lasted / max(sensor.length, 1) if sensor.rows else math.inf
    if sensor.faults and math.isnan(sensor.noise_before):
        share = max(share, _MATTERS)
    return share if share >= _MATTERS else 0.0


def _spiking(sensor: Figures) -> float:
    """Not the readings set aside: the first of a real step is one of those."""
    matters = sensor.spiking >= _MATTERS and sensor.spiking * sensor.rows > 2.5
    return sensor.spiking if matters else 0.0


def _takes_part(sensor: Figures, unit: Unit) -> bool:
    """A constant that belongs to no group is more likely a setting than a frozen sensor."""
    own = sensor.tag.unit
    comparable = own == unit or (own.is_temperature and unit.is_temperature)
    return sensor.is_temperature and comparable and (sensor.grouped or not sensor.flat)


def _common_unit(sensors: list[Figures]) -> Unit:
    units = Counter(sensor.tag.unit for sensor in sensors)
    return max(units, key=lambda unit: (unit.is_temperature, units[unit]))


def _furthest(group: Figures) -> str:
    distances = {name: gap for name, gap in group.distances.items() if not math.isnan(gap)}
    if len(distances) < 2 or not max(map(abs, distances.values())) >= group.noise_before / 2:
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


def _is_measured(found: Figures) -> bool:
    return found.noise_before > 0 and found.noise_after >= 0


def _gain_of(found: Figures, sensor: str = "") -> str:
    gain = phrases.gain(found.noise_before, found.noise_after)
    sentence = f"Filtered, {sensor} has {gain} noise"
    if found.tag.members:
        than = "as" if "same" in gain else "than"
        sentence = f"{found.tag.name} has {gain} noise {than} its quietest sensor"
    if isinstance(found.lag, str):
        return f"{sentence}."
    return f"{sentence}, for {phrases.lag_text(found)} of lag."


def _slow(group: Figures) -> list[str]:
    """A slow sensor is quiet, and a fusion that leans on it costs time that no filter added."""
    if not (slow := group.slow_members()):
        return []
    fastest = max(group.leads, key=lambda name: group.leads[name].seconds)
    behind = [f"{name} by {duration(seconds)}" for name, seconds in slow.items()]
    keys = [f"{figure(seconds, 2)} s for {name}" for name, seconds in slow.items()]
    return [
        f"{fastest} answers a change first. It leads {listed(behind)}; slow sensors seem quiet.",
        f"To undo that, set response_time to {listed(keys)}. "
        f"If you know {fastest}'s own, give it that, and add it to the others'.",
    ]


def _protection(sensors: list[Figures], groups: list[Figures]) -> list[str]:
    spikes = sum(sensor.spikes for sensor in sensors)
    lines = (
        [f"{counted(spikes, 'reading')} set aside as {'spikes' if spikes > 1 else 'a spike'}."]
        if spikes
        else []
    )
    faulty = {sensor.tag.name for sensor in sensors if sensor.faults}
    for group in groups[:_MAX_GROUPS]:
        if not group.troubled and faulty.intersection(group.tag.members):
            lines.append(f"{group.tag.name} stayed good through every fault of its sensors.")
    return lines
