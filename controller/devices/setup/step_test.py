"""From the readings around a step of power to the closed loop's six settings."""

from collections.abc import Mapping, Sequence
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.devices.driver import Sample
from controller.devices.supervision.device import Device

Rows = Sequence[tuple[float, Mapping[Device, Sample]]]  # seconds since the command, and what each device showed

_BEGUN, _MOSTLY, _DONE = 0.2, 0.7, 0.9  # shares of a step
_SETTLED = 0.75  # a step must be done by this share of its trace: the rest gives the new level
_LEAST_STEP = 6  # in deviations of the noise
_LEAST_BAND_PCT, _BAND_DEVIATIONS = 1.5, 4
_LEAST_GAIN, _MOST_GAIN = 0.9, 1.1


class UnclearStepError(Exception):
    """The step was too small, too noisy or too slow to be measured."""


class Trace(NamedTuple):
    before: Rows
    after: Rows
    limits_mw: Mapping[Device, float]  # those in force before the step, as the generators rounded them


class _Answer(NamedTuple):
    from_mw: float
    step_mw: float
    noise_mw: float
    begun_s: float
    full_s: float  # for a step of the whole rating, at the same pace


def between_steps_mw(limit_mw: float, rated_mw: float) -> float:
    """A limit just under halfway between two whole percents, so that the device shows how it rounds."""
    return (floor(100 * limit_mw / rated_mw) + 0.49) / 100 * rated_mw


class StepTest:
    """Collects the steps' traces, and works out the settings from them. Its methods raise UnclearStepError."""

    def __init__(self, site: Site, meters: Sequence[Device]) -> None:
        self.meter_scale: float | None = None  # from the largest step
        self._site, self._meters, self._largest_mw = site, meters, 0.0
        self._found = {"pv_response_s": 0.0, "battery_response_s": 0.0, "pv_gain": 1.0, "band_pct": _LEAST_BAND_PCT}
        self._begun_s: list[tuple[float, float]] = []  # for each step: on the devices' readings, and on the meter

    def add_generators(self, trace: Trace, asked_mw: Mapping[Device, float]) -> None:
        answers = {each: _answer(trace, [each]) for each in asked_mw}
        gain = sum(each.from_mw for each in answers.values()) / sum(trace.limits_mw.values())
        if not _LEAST_GAIN <= gain <= _MOST_GAIN:
            raise UnclearStepError(f"the generators gave {gain:.0%} of their limit: it takes steady sunshine")
        rounding_mw = 2 * sum(abs(asked_mw[each] - trace.limits_mw[each]) for each in asked_mw)
        together = _answer(trace, list(asked_mw))
        noise_mw = max(together.noise_mw, _answer(trace, self._meters).noise_mw if self._meters else 0.0)
        self._found["band_pct"] += 100 * (rounding_mw + _BAND_DEVIATIONS * noise_mw) / self._site.generation_mw
        self._found |= {"pv_gain": gain, "pv_response_s": max(each.full_s for each in answers.values())}
        self._compare_meter(trace, together)

    def add_battery(self, trace: Trace, device: Device) -> None:
        is_measured = not self._meters or (device.nameplate and device.nameplate.measures_power)
        answer = _answer(trace, [device] if is_measured else self._meters, device.rated_mw)
        self._found["battery_response_s"] = max(self._found["battery_response_s"], answer.full_s)
        self._compare_meter(trace, _answer(trace, [device]))

    def settings(self) -> dict[str, float]:
        """A reading's age cannot be told from a dead time, so each delay is the longest that the steps allow."""
        meter_s = min(meter_s for _, meter_s in self._begun_s)
        age_s = meter_s + max(devices_s - meter_s for devices_s, meter_s in self._begun_s)
        if not self._meters:
            meter_s, age_s = 0.0, max(devices_s for devices_s, _ in self._begun_s)
        found = {"meter_delay_s": meter_s, "reading_age_s": max(age_s, 0.0)} | self._found
        rounded: dict[str, float] = {name: ceil(value) for name, value in found.items()}
        return rounded | {"pv_gain": round(found["pv_gain"], 3), "band_pct": ceil(10 * found["band_pct"]) / 10}

    def _compare_meter(self, trace: Trace, devices: _Answer) -> None:
        meter = _answer(trace, self._meters) if self._meters else devices
        self._begun_s.append((devices.begun_s, meter.begun_s))
        if self._meters and abs(devices.step_mw) > self._largest_mw:
            self._largest_mw = abs(devices.step_mw)
            self.meter_scale = meter.step_mw / devices.step_mw / (1 - self._site.site.loss_pct / 100)


def _answer(trace: Trace, devices: Sequence[Device], rated_mw: float | None = None) -> _Answer:
    """How the total power of these devices answered the step."""
    before_mw, after_mw = (
        np.array([sum(samples[each].power_mw or 0.0 for each in devices) for _, samples in rows]) for rows in trace[:2]
    )
    names, times_s = ", ".join(each.name for each in devices), np.array([0.0, *(row[0] for row in trace.after)])
    settled_mw = after_mw[times_s[1:] >= _SETTLED * times_s[-1]]
    from_mw = float(before_mw[len(before_mw) // 2 :].mean())
    step_mw, noise_mw = float(settled_mw.mean()) - from_mw, float(before_mw[len(before_mw) // 2 :].std())
    if abs(step_mw) <= _LEAST_STEP * max(noise_mw, float(settled_mw.std())):
        raise UnclearStepError(f"{names} showed no clear step: it takes steady sunshine, a longer hold or more power")
    shares = np.append(0.0, (after_mw - from_mw) / step_mw)

    def reached_s(share: float) -> float:
        row = int(np.argmax(shares >= share))
        return float(np.interp(share, shares[row - 1 : row + 1], times_s[row - 1 : row + 1]))

    if reached_s(_DONE) > _SETTLED * times_s[-1]:
        raise UnclearStepError(f"{names} had not settled after {times_s[-1]:.0f} s: hold for longer")
    s_per_mw = (reached_s(_MOSTLY) - reached_s(_BEGUN)) / (_MOSTLY - _BEGUN) / abs(step_mw)
    rest_mw = max((rated_mw or sum(each.rated_mw for each in devices)) - abs(step_mw), 0.0)
    return _Answer(from_mw, step_mw, noise_mw, reached_s(_BEGUN), reached_s(_DONE) + s_per_mw * rest_mw)
