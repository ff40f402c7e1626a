"""A small supervised test that confirms each sign convention.

PV can only generate, which fixes the meter's sign. The meter, or else the SOC, then shows which way a battery truly
goes, and that fixes the signs of its setpoint and of its measured power. For a battery alone, the SOC comes first, and
its export then fixes the meter's sign.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from controller.config import Site
from controller.devices.driver import Command, DeviceError, Sample
from controller.devices.supervision.device import Device

Samples = Mapping[Device, Sample]

_SUNNY = 0.05  # the share of the rating that a generator must give for anything to be learned from it
_LIMITED = 0.8  # the share of its power that a generator is limited to
_SOC_MARGIN_PCT = 1.0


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
    _discharge: tuple[Samples, Samples, float] | None = field(default=None, init=False)  # start, end and power

    async def run(self) -> list[Finding]:
        """Raises DeviceError, before any write if a device cannot be read. It always ends in the safe state."""
        await self._measure()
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
            return [*self._judge_generators(rest), *meters, *findings]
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
            each: _LIMITED * power_mw
            for each in self._of("pv", "wind")
            if each.driver.controllable and (power_mw := abs(rest[each].power_mw or 0.0)) > _SUNNY * each.rated_mw
        }
        limited = rest
        if limits_mw:
            self.say(f"Limiting the generators to {_LIMITED:.0%} of their power")
            limited = (await self._hold(limits_mw))[1]
        return [_judged_limit(each, limited[each], each in limits_mw) for each in self._of("pv", "wind")]

    async def _test_battery(self, device: Device, meter_sign: int) -> list[Finding]:
        rest, battery = (await self._hold({}))[1], self.site.battery
        step_mw, soc_pct = self._step_mw(device), rest[device].soc_pct or 0.0
        may_charge = self.site.site.grid_charging or self._generated_mw(rest) > step_mw
        steps_mw = [step_mw] if soc_pct > battery.soc_min_pct + _SOC_MARGIN_PCT else []
        steps_mw += [-step_mw] if soc_pct < battery.soc_max_pct - _SOC_MARGIN_PCT and may_charge else []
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
            detail, advice = f"told {asked_mw:.3f} MW, it showed {shown_mw:.3f} MW and {evidence}", "hold for longer"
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

    async def _hold(self, powers_mw: Mapping[Device, float]) -> tuple[Samples, Samples]:
        """The samples from a quarter of the way in, once the devices have responded, and from the end."""
        cycles = max(round(self.hold_s / self.site.control.follow_s), 2)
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
        return min(self.share * battery.rated_mw, self.export_mw / 2)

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
