"""The findings of a record, in sentences and as JSON. The terminal and the report share them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from thermofuse import Tag
from thermofuse_adapters.tools.findings.faults import Fault
from thermofuse_adapters.tools.findings.groups import MIN_ROWS
from thermofuse_adapters.tools.findings.overview import Overview
from thermofuse_adapters.tools.findings.phrases import amount, counted, duration, listed, moment

_MAX_FAULTS, _MAX_GROUPS = 5, 4
_LONG_REST = 0.25  # of the record
_LONG_SILENCE = 0.1
_VERBS = {
    "sensor": "gave no usable reading",
    "stale": "fell silent",
    "source": "was called uncertain by its source",
    "plugin": "lost its value to a failing plugin",
    "drift": "drifted from the others",
    "jump": "jumped away from the others",
    "frozen": "was frozen",
    "noisy": "turned noisy",
    "disagree": "had members that disagreed",
    "inferred": "was inferred from its neighbours",
    "too-few": "had too few members",
}


@dataclass(frozen=True)
class Findings:
    tags: Mapping[str, Tag]
    overview: Overview
    elapsed: bool  # times are seconds from 0
    temperatures: list[str]
    groups: Mapping[str, list[str]]
    faults: list[Fault]  # the longest first; also those of groups
    sampled: bool = False  # the groups were checked on the overview alone
    next_steps: list[tuple[str, str]] = field(default_factory=list)  # a purpose and its command

    def told(self) -> list[Fault]:
        """One for each sensor and kind of fault. A group's only if it cannot be put on a sensor."""
        totals: dict[tuple[str, str], Fault] = {}
        for fault in sorted(self.faults, key=lambda fault: fault.start):
            if fault.sensor in self.groups and fault.why != "disagree":
                continue
            if (former := totals.setdefault((fault.sensor, fault.why), fault)) is not fault:
                totals[fault.sensor, fault.why] = replace(
                    former,
                    end=fault.end,
                    lasted=former.lasted + fault.lasted,
                    count=former.count + fault.count,
                    size=max(former.size, fault.size, key=lambda size: abs(size or 0)),
                )
        return sorted(totals.values(), key=lambda fault: -fault.lasted)

    def sentences(self) -> list[str]:
        """The faults first, then the groups, then what the record cannot tell."""
        if not self.temperatures:
            return [
                "No series looks like a temperature, so none was checked. If one is, give --unit."
            ]
        told = self.told()
        lines = [self.sentence(fault) for fault in told[:_MAX_FAULTS]]
        if len(told) > _MAX_FAULTS:
            lines.append(f"{counted(len(told) - _MAX_FAULTS, 'more fault')}: see --findings.")
        short = len(self.overview.times) < MIN_ROWS
        if short:
            lines.append("The record is too short to show groups, or a frozen or drifting sensor.")
        elif not told:
            lines.append(f"No fault was found in {counted(len(self.temperatures), 'temperature')}.")
        groups = list(self.groups.items())
        lines += [f"Group {name}: {listed(own, 8)}." for name, own in groups[:_MAX_GROUPS]]
        if len(groups) > _MAX_GROUPS:
            lines.append(f"{counted(len(groups) - _MAX_GROUPS, 'more group')}: see --findings.")
        return lines + ([] if short else self._limits())

    def sentence(self, fault: Fault) -> str:
        verb = _VERBS.get(fault.why, f"was at fault ({fault.why})")
        start, lasted = self._spell(fault.start), duration(fault.lasted / 1e9)
        when = f"from {start} {'to the end' if fault.end is None else 'for'}"
        when += f" ({lasted})" if fault.end is None else f" {lasted}"
        if fault.count > 1:
            when = f"{fault.count:,} times from {start}, for {lasted} in all"
        size = ""
        if fault.size is not None:
            much = amount(abs(fault.size), self.tags[fault.sensor].unit)
            sizes = {"noisy": f", with {much} of noise", "disagree": f", by up to {much}"}
            size = sizes.get(
                fault.why, f", and read up to {much} too {'high' if fault.size > 0 else 'low'}"
            )
        if fault.why == "disagree":
            members = listed(self.groups[fault.sensor])
            return f"{members} disagreed {when}{size}. The record cannot tell which is right."
        return f"{fault.sensor} {verb} {when}{size}."

    def as_json(self) -> dict[str, Any]:
        def entry(fault: Fault) -> dict[str, Any]:
            end = None if fault.end is None else self._time(fault.end)
            size = fault.size and float(f"{fault.size:.3g}")
            return {"start": self._time(fault.start), "end": end, "size": size}

        faults = sorted(self.faults, key=lambda fault: fault.start)
        return {
            "version": 1,
            "temperatures": self.temperatures,
            "groups": list(self.groups.values()),
            "faults": [
                {"sensor": fault.sensor, "fault": fault.why, **entry(fault)}
                for fault in faults
                if fault.sensor not in self.groups
            ],
            "disagreements": [
                {"sensors": self.groups[fault.sensor], **entry(fault)}
                for fault in faults
                if fault.sensor in self.groups and fault.why == "disagree"
            ],
            "summary": self.sentences(),
        }

    def _limits(self) -> list[str]:
        grouped = {
            name
            for group, members in self.groups.items()
            if group not in self.tags or self.tags[group].method.plugin.members_agree
            for name in members
        }
        lone = [name for name in self.temperatures if name not in grouped]
        rests = {name: self.overview.longest_rest(name) for name in lone}
        flat = [name for name in lone if rests[name] == 1]
        frozen = {fault.sensor for fault in self.faults if fault.why == "frozen"}
        lines = []
        if flat:
            lines.append(f"Constant, so either a setting or frozen throughout: {listed(flat)}.")
        judged = [name for name in lone if not self.tags[name].frozen_after and name not in frozen]
        if still := [name for name in judged if _LONG_REST < rests[name] < 1]:
            lines.append(
                f"At one value for long, but too coarse to be called frozen: {listed(still)}."
            )
        if ended := [name for name in lone if self.overview.final_silence(name) > _LONG_SILENCE]:
            lines.append(f"No good reading towards the record's end: {listed(ended)}.")
        if lone := [name for name in lone if name not in flat]:
            lines.append(f"With no twin to compare, so a drift would not show: {listed(lone)}.")
        known = set(self.temperatures)
        if others := [name for name in self.overview.names if name not in known]:
            lines.append(f"Not checked, being no measured temperature: {listed(others)}.")
        if self.sampled:
            rows = f"{len(self.overview.times):,} rows"
            lines.append(f"Groups were checked on a sample of {rows}; --findings checks them all.")
        return lines

    def _time(self, time: int) -> float | str:
        return time / 1e9 if self.elapsed else moment(time, False)

    def _spell(self, time: int) -> str:
        return moment(time, self.elapsed).replace("T", " ").replace("Z", " UTC")
