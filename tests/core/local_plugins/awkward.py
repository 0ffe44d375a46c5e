"""Plugins that misbehave on request, and ones that show what the host hands them."""

import math
import time

import thermofuse
from thermofuse import Conversion, Estimate, Estimator, Fusion, TagName, hookimpl, setting


class Flaky(Estimator):
    """Fails on a reading above a limit. Its sigma counts the readings since its start."""

    name = "flaky"

    class Settings(thermofuse.Settings):
        above: float = setting(50, "The limit.")
        by: str = setting("raising", "How it fails.")

    def start(self):
        self.count = 0

    def update(self, reading):
        self.count += 1
        if reading.value > self.settings.above:
            if self.settings.by == "raising":
                raise RuntimeError("too hot for me")
            if self.settings.by == "hanging":
                time.sleep(3600)
            return {"nan": Estimate(math.nan, 1), "negative": Estimate(1, -1), "none": None}[
                self.settings.by
            ]
        return Estimate(reading.value, self.count)


class Plus(Conversion):
    """Adds a hundredth of another tag, and raises on 13."""

    name = "plus"

    class Settings(thermofuse.Settings):
        tag: TagName = setting(..., "The other tag.")

    def convert(self, value, inputs):
        return value + inputs["tag"] / 100 + 0 / (value - 13)


class Counting(Fusion):
    """The mean reading. Its sigma counts fresh readings, and its rate sums the steps."""

    name = "counting"

    def start(self):
        self.fresh, self.seconds = 0, 0.0

    def fuse(self, members, step):
        self.fresh += sum(member.fresh for member in members)
        self.seconds += step
        readings = [member.reading for member in members if member.usable]
        return Estimate(sum(readings) / len(readings), self.fresh, self.seconds)


@hookimpl
def register_estimators():
    return [Flaky]


@hookimpl
def register_conversions():
    return [Plus]


@hookimpl
def register_fusions():
    return [Counting]
