"""A small supervised test that confirms each sign convention, and then measures the closed loop's settings.

PV can only generate, which fixes the meter's sign. The meter, or else the SOC, then shows which way a battery truly
goes, and that fixes the signs of its setpoint and of its measured power. For a battery alone, the SOC comes first, and
its export then fixes the meter's sign.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from controller.config import Site
from controller.devices.driver import Command, DeviceError, Sample
from controller.devices.setup.step_test import StepTest, Trace, UnclearStepError, between_steps_mw
from controller.devices.supervision.device import Device
from controller.plant.envelope import envelope_at
from controller.times import HOUR_S

Samples = Mapping[Device, Sample]

_SUNNY = 0.05  # the share of the rating that a generator must give for anything to be learned from it
_LIMITED = 0.8  # the share of its power that a generator is limited to
_SOC_MARGIN_PCT = 1.0
_STEPPED = 0.4  # the step test takes a generator on down to this share of its power
_TRACE_S = 0.5  # how often it reads the devices
_SCALE_TOLERANCE = 0.05  # for losses that the site file does not state
_NOISE = 0.005  # of the rating: the meter must show more than this, for it to count as other generation


class Finding(NamedTuple):
    device: str
    subject: str
    verdict: Literal["confirmed", "wrong", "unconfirmed"]
    detail: str


@dataclass
class Commissioning:
    site: Site
    devices: Sequence[Device]
    export_mw: float  # the export limit in force
    share: float  # of each battery's rating
    hold_s: float
    sleep: Callable[[float], Awaitable[None]] = asyncio.sleep
    say: Callable[[str], None] = lambda text: None
    monotonic: Callable[[], float] = time.monotonic
    tuning: dict[str, float] = field(default_factory=dict, init=False)  # the settings under [control], as measured
    _discharge: tuple[Samples, Samples, float] | None = field(default=None, init=False)  # start, end and power

    async def run(self) -> list[Finding]:
        """Raises DeviceError, before any write if a device cannot be read. It always ends in the safe state."""
        self._allow_for_other_generation(await self._measure())
        try:
            self.say("Holding the batteries at rest")
            before, rest = await self._hold({})
            meters = list(self._judge_meters(before, rest, self._generated_mw(rest)))
            verdicts = {each.verdict for each in meters if each.subject == "power_sign"}
            meter_sign = 1 if verdicts == {"confirmed"} else -1 if verdicts == {"wrong"} else 0
            findings = await self._test_limits(rest)
            for battery in self._of("battery"):
                findings += await self._test_battery(battery, meter_sign)
            if self._discharge and not self.site.generation_mw:
                meters = list(self._judge_meters(*self._discharge))
            findings = [*self._judge_generators(rest), *meters, *findings]
            if all(each.verdict == "confirmed" for each in findings):
                findings += await self._test_steps(rest)
            return findings
        finally:
            self.say("Returning to the safe state")
            await self._send(self._commands({}, testing=False), leaving=True)

    def _judge_generators(self, rest: Samples) -> Iterator[Finding]:
        for device in self._of("pv", "wind"):
            power_mw = rest[device].power_mw or 0.0
            sign = _sign(power_mw, _SUNNY * device.rated_mw)
            yield _judged(device, "power_sign", sign, f"it shows {power_mw:.3f} MW", "it must be generating")

    def _judge_meters(self, before: Samples, rest: Samples, generated_mw: float) -> Iterator[Finding]:
        meters, exporting = self._of("meter"), generated_mw > _SUNNY * self.site.generation_mw
        for device in meters:
            power_mw = rest[device].power_mw or 0.0
            first_mwh, last_mwh = before[device].counter_mwh, rest[device].counter_mwh
            sign = _sign(power_mw, 0.25 * generated_mw / len(meters)) if exporting else 0
            detail = f"it shows {power_mw:.3f} MW while {generated_mw:.3f} MW are generated"
            yield _judged(device, "power_sign", sign, detail, "the plant must be exporting")
            if first_mwh is not None and last_mwh is not None:
                sign = _sign(last_mwh - first_mwh, 0) if exporting else 0
                detail = f"it counted {1000 * (last_mwh - first_mwh):.3f} kWh of export"
                yield _judged(device, "counter_sign", sign, detail, "export for longer")

    async def _test_limits(self, rest: Samples) -> list[Finding]:
        limits_mw = {
            each: self._lowered_mw(power_mw, power_mw, _LIMITED, rest)
            for each in self._of("pv", "wind")
            if each.driver.controllable and (power_mw := abs(rest[each].power_mw or 0.0)) > _SUNNY * each.rated_mw
        }
        limited = rest
        if limits_mw:
            self.say("Limiting the generators")
            limited = (await self._hold(limits_mw))[1]
        return [_judged_limit(each, limited[each], each in limits_mw) for each in self._of("pv", "wind")]

    async def _test_battery(self, device: Device, meter_sign: int) -> list[Finding]:
        rest = (await self._hold({}))[1]
        step_mw, steps_mw = self._step_mw(device), self._steps_mw(device, rest)
        if rest[device].fault or not step_mw or not steps_mw:
            why = rest[device].fault or "its SOC and the export limit leave no room for a test"
            return [Finding(device.name, "setpoint_sign", "unconfirmed", why)]
        findings = []
        for asked_mw in steps_mw:
            self.say(f"{'Discharging' if asked_mw > 0 else 'Charging'} {device.name} at {abs(asked_mw):.3f} MW")
            settled, after = await self._hold({device: asked_mw})
            shown_mw = after[device].power_mw or 0.0
            moved_pct = (after[device].soc_pct or 0.0) - (settled[device].soc_pct or 0.0)
            metered_mw = self._rest_of_plant_mw(after, meter_sign) - self._rest_of_plant_mw(rest, meter_sign)
            truly = _sign(metered_mw, step_mw / 2) if meter_sign else _sign(-moved_pct, 0)
            evidence = f"the meter moved by {metered_mw:.3f} MW" if meter_sign else f"SOC moved by {moved_pct:.2f} %"
            detail = f"told {asked_mw:.3f} MW, it showed {shown_mw:.3f} MW and {evidence}"
            advice = "hold for longer, or use more power"
            measured = device.nameplate is not None and device.nameplate.measures_power
            if measured and not 0.7 * step_mw <= abs(shown_mw) <= 1.3 * step_mw:
                findings.append(Finding(device.name, "setpoint", "wrong", f"{detail}: check its mode and its scale"))
                continue
            if truly > 0 and abs(self._rest_of_plant_mw(rest, 1)) < step_mw / 2:  # own use must not hide the export
                self._discharge = settled, after, step_mw
            findings.append(_judged(device, "setpoint_sign", truly * _sign(asked_mw, 0), detail, advice))
            if measured:
                findings.append(_judged(device, "power_sign", truly * _sign(shown_mw, 0), detail, advice))
        return findings

    async def _test_steps(self, rest: Samples) -> list[Finding]:
        """The generators step from one limit to another, so that the sun plays no part. Then each battery steps."""
        test, upper_mw, lower_mw = StepTest(self.site, self._of("meter")), {}, {}
        for device in self._of("pv", "wind"):
            power_mw = rest[device].power_mw or 0.0
            upper_mw[device] = between_steps_mw(self._lowered_mw(power_mw, power_mw, _LIMITED, rest), device.rated_mw)
            lower_mw[device] = self._lowered_mw(upper_mw[device], power_mw, _STEPPED, rest)
        try:
            if upper_mw:
                self.say("Timing a step of the generators' limit")
                test.add_generators(await self._trace(upper_mw, lower_mw), upper_mw)
            for device in self._of("battery"):
                self.say(f"Timing a step of {device.name}")
                test.add_battery(
                    await self._trace(upper_mw, upper_mw | {device: self._steps_mw(device, rest)[0]}), device
                )
        except UnclearStepError as error:
            return [Finding("plant", "response", "unconfirmed", str(error))]
        findings = [Finding("plant", "response", "confirmed", "each step showed, and settled")]
        if (scale := test.meter_scale) is not None:
            detail = f"it moved by {scale:.3f} times what the devices did"
            if abs(scale - 1) > _SCALE_TOLERANCE:
                advice = "check its transformer ratios, and site.loss_pct"
                return [*findings, Finding("meter", "scale", "wrong", f"{detail}: {advice}")]
            findings.append(Finding("meter", "scale", "confirmed", detail))
        self.tuning = test.settings()
        return findings

    async def _trace(self, before_mw: Mapping[Device, float], after_mw: Mapping[Device, float]) -> Trace:
        """Holds the first powers until all is steady, and then steps to the second."""
        await self._hold(before_mw)
        before = await self._record(before_mw, self._hold_s)
        limits_mw = {each: each.setpoint_check.in_force_mw or 0.0 for each in before_mw}
        return Trace(before, await self._record(after_mw, 2 * self._hold_s), limits_mw)

    async def _record(self, powers_mw: Mapping[Device, float], for_s: float) -> list[tuple[float, Samples]]:
        commands, rows, start_s = self._commands(powers_mw), [], self.monotonic()
        while self.monotonic() - start_s < for_s:
            await self._send(commands)  # they are written again only as their timers need
            await self.sleep(_TRACE_S)
            samples = await self._measure()
            rows.append((self.monotonic() - start_s, samples))
        return rows

    async def _hold(self, powers_mw: Mapping[Device, float]) -> tuple[Samples, Samples]:
        """The samples from a quarter of the way in, once the devices have responded, and from the end."""
        cycles = max(round(self._hold_s / self.site.control.follow_s), 2)
        samples = []
        for _ in range(cycles):
            await self._send(self._commands(powers_mw))
            await self.sleep(self.site.control.follow_s)
            samples.append(await self._measure())
        return samples[cycles // 4], samples[-1]

    def _commands(self, powers_mw: Mapping[Device, float], testing: bool = True) -> dict[Device, Command]:
        """While testing, the generators leave room under the export limit for a battery that goes either way."""
        commands = {each: Command(powers_mw.get(each, 0.0), 0.0) for each in self._of("battery")}
        room_mw = max(map(self._step_mw, self._of("battery")), default=0.0) if testing else 0.0
        generators = self._of("pv", "wind")
        rated_mw = sum(each.rated_mw for each in generators)
        for device in generators:
            limit_mw, safe_mw = (
                total_mw * device.rated_mw / rated_mw if total_mw < self.site.generation_mw else inf
                for total_mw in (self.export_mw - room_mw, self.export_mw)
            )
            commands[device] = Command(min(limit_mw, powers_mw.get(device, inf)), safe_mw)
        return commands

    async def _send(self, commands: Mapping[Device, Command], leaving: bool = False) -> None:
        for device, command in commands.items():
            device.start_command(command)
        await asyncio.gather(*(each.leave() if leaving else each.written() for each in commands))
        for device in commands:
            if device.write_failure:
                raise DeviceError(f"{device.label} takes no command: {device.write_failure}")

    async def _measure(self) -> Samples:
        samples = {}
        answers = await asyncio.gather(*(each.measure() for each in self.devices), return_exceptions=True)
        for device, answer in zip(self.devices, answers, strict=True):
            if isinstance(answer, BaseException):
                raise DeviceError(f"{device.label}: {answer}") from answer
            samples[device] = answer
        return samples

    def _step_mw(self, battery: Device) -> float:
        return min(self.share * battery.rated_mw, self.export_mw / 2, self._most_step_mw)

    def _steps_mw(self, device: Device, rest: Samples) -> list[float]:
        """The test's discharge and charge, as far as the battery's SOC and the import limit allow them."""
        step_mw, soc_pct, battery = self._step_mw(device), rest[device].soc_pct or 0.0, self.site.battery
        margin_pct = max(_SOC_MARGIN_PCT, 100 * step_mw * 3 * self._hold_s / HOUR_S / device.capacity_mwh)
        may_charge = envelope_at(self.site).import_mw + _LIMITED * self._generated_mw(rest) >= step_mw
        steps_mw = [step_mw] if soc_pct > battery.soc_min_pct + margin_pct else []
        return steps_mw + ([-step_mw] if soc_pct < battery.soc_max_pct - margin_pct and may_charge else [])

    def _lowered_mw(self, from_mw: float, power_mw: float, share: float, rest: Samples) -> float:
        """A limit at this share of a generator's power, or as near to it as one step may go."""
        return max(share * power_mw, from_mw - self._most_step_mw * power_mw / self._generated_mw(rest))

    @property
    def _most_step_mw(self) -> float:
        """Under a ramp limit steps are a minute apart, and a battery that turns round makes two at once."""
        return (self.site.site.ramp_mw_per_min or inf) / 2

    @property
    def _hold_s(self) -> float:
        return max(self.hold_s, 60 if self.site.site.ramp_mw_per_min else 0)

    def _allow_for_other_generation(self, samples: Samples) -> None:
        """Lowers the export limit by what else the meter shows, but at most by half: the meter is not yet confirmed."""
        if self._of("meter"):
            battery_mw = sum(samples[each].power_mw or 0.0 for each in self._of("battery"))
            other_mw = self._rest_of_plant_mw(samples, 1) - abs(battery_mw)
            self.export_mw -= min(other_mw, self.export_mw / 2) if other_mw > _NOISE * self.site.rating_mw else 0.0

    def _generated_mw(self, samples: Samples) -> float:
        return sum(abs(samples[each].power_mw or 0.0) for each in self._of("pv", "wind"))

    def _rest_of_plant_mw(self, samples: Samples, meter_sign: int) -> float:
        metered_mw = sum(samples[each].power_mw or 0.0 for each in self._of("meter"))
        return meter_sign * metered_mw - self._generated_mw(samples)

    def _of(self, *roles: str) -> list[Device]:
        return [each for each in self.devices if each.role in roles]


def _sign(value: float, least: float) -> int:
    return (value > least) - (value < -least)


def _judged(device: Device, setting: str, sign: int, detail: str, advice: str) -> Finding:
    if sign < 0:
        return Finding(device.name, setting, "wrong", f"{detail}: set {setting} = {-getattr(device.settings, setting)}")
    if sign > 0:
        return Finding(device.name, setting, "confirmed", detail)
    return Finding(device.name, setting, "unconfirmed", f"{detail}: {advice}")


def _judged_limit(device: Device, sample: Sample, tested: bool) -> Finding:
    if not tested:
        why = "it must be generating" if device.driver.controllable else "it takes no limit"
        return Finding(device.name, "limit", "unconfirmed", why)
    power_mw, limit_mw = abs(sample.power_mw or 0.0), device.setpoint_check.in_force_mw or 0.0
    detail = f"limited to {limit_mw:.3f} MW, it gave {power_mw:.3f} MW"
    if power_mw < 0.9 * limit_mw:
        return Finding(device.name, "limit", "unconfirmed", f"{detail}: a cloud, or a wrong rating")
    return Finding(device.name, "limit", "confirmed" if power_mw < 1.1 * limit_mw else "wrong", detail)
