"""Commands through SunSpec models 123, 124 and 704.

Each starts from a fresh read of its model. So it uses today's scale factors, writes a setting only where the device
holds another value, and repairs whatever a restart or a lapsed timer has undone.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from math import inf

from controller.devices.driver import Command, DeviceError
from controller.devices.modbus.connection import RefusedError
from controller.devices.sunspec.chain import Block, Chain
from controller.devices.sunspec.readings import W_PER_MW

_WATTS, _PERCENT = 1, 0  # WSetMod
_LONGEST_PAUSE_S = 300
_MOST_MISSES = 3  # some devices take a moment to show what was written


class Control:
    """One control model, with the settings that its device has not kept."""

    reverts_to_limit = False

    def __init__(self, chain: Chain, block: Block, revert_s: int, monotonic: Callable[[], float]) -> None:
        self.hazard: str | None = None
        self._chain, self._model, self._revert_s, self._monotonic = chain, block.model, revert_s, monotonic
        self._retries: dict[str, tuple[float, float]] = {}  # for a point that was not kept: when, and after what pause
        self._inspect(block)

    async def send(self, command: Command, base_mw: float) -> float:
        """Percentages refer to `base_mw`. Returns the power or limit that is now in force."""
        return await self._send(await self._chain.read(self._model), command, base_mw)

    def _inspect(self, block: Block) -> None:
        """Notes what can be told without writing."""

    async def _send(self, block: Block, command: Command, base_mw: float) -> float:
        raise NotImplementedError

    async def _settle(self, block: Block, settings: Mapping[str, float]) -> set[str]:
        """Writes the implemented settings that differ, and returns those that the device does not hold afterwards."""
        wrong = block.differing({name: value for name, value in settings.items() if block[name] is not None})
        now_s = self._monotonic()
        due = [name for name in wrong if now_s >= self._retries.get(name, (-inf, 0))[0]]
        for name in due:
            with suppress(RefusedError):
                await self._chain.write(block, {name: wrong[name]})
        if due:
            wrong = (await self._chain.read(self._model)).differing(wrong)
        for name in settings:
            if name not in wrong:
                self._retries.pop(name, None)
            elif name in due:  # a setting may live in flash, so ask ever more rarely
                pause_s = min(2 * self._retries.get(name, (0, 0.5))[1], _LONGEST_PAUSE_S)
                self._retries[name] = now_s + pause_s, pause_s
        return set(wrong)

    async def _engage(self, block: Block, switch: str, values: Mapping[str, float]) -> None:
        """Writes the values and their switch, which restarts the timer. An old value is never switched on."""
        if block[switch] != values[switch] and next(iter(values)) == switch:
            await self._chain.write(block, {name: value for name, value in values.items() if name != switch})
        await self._chain.write(block, values)


class Limit(Control):
    """A generator's limit. Where it has no revert value, a limit that must hold is written with the timer off."""

    def _inspect(self, block: Block) -> None:
        self._switch = "WMaxLimPctEna" if block.model == 704 else "WMaxLim_Ena"
        self._timer = "WMaxLimPctRvrtTms" if block.model == 704 else "WMaxLimPct_RvrtTms"
        self._can_revert = all(block[name] is not None for name in (self._timer, "WMaxLimPctRvrt", "WMaxLimPctEnaRvrt"))
        self.reverts_to_limit = self._can_revert
        self._held: dict[str, float] = {}
        self._misses = 0

    async def _send(self, block: Block, command: Command, base_mw: float) -> float:
        limit_pct, safe_pct = (min(100 * power_mw / base_mw, 100) for power_mw in command)
        self.hazard = None
        if command.power_mw == command.safe_mw == inf:
            await self._release(block)
            return inf
        if command.safe_mw == inf:
            await self._settle(block, {"WMaxLimPctEnaRvrt": 0, "WMaxLimPct_WinTms": 0, self._timer: self._revert_s})
        elif not await self._arm(block, safe_pct):
            limit_pct = min(limit_pct, safe_pct)
            await self._hold(block, limit_pct)
            return block.rounded("WMaxLimPct", limit_pct) * base_mw / 100
        await self._engage(block, self._switch, self._limit(limit_pct))
        return block.rounded("WMaxLimPct", limit_pct) * base_mw / 100

    async def _arm(self, block: Block, safe_pct: float) -> bool:
        """Whether the device will now fall back to the safe limit. The timer starts only once that is in place."""
        self.reverts_to_limit = (
            self._can_revert
            and not await self._settle(block, {"WMaxLimPctRvrt": safe_pct, "WMaxLimPctEnaRvrt": 1})
            and not await self._settle(block, {self._timer: self._revert_s})
        )
        return self.reverts_to_limit

    async def _hold(self, block: Block, limit_pct: float) -> None:
        limit = self._limit(limit_pct)
        self._misses = self._misses + 1 if block.differing(self._held) else 0
        self._held = limit
        if self._misses >= _MOST_MISSES:
            self.hazard = "it does not read back the limit that it was given"
        if block.differing(limit):  # first, or a higher limit might be the one that outlives its timer
            await self._engage(block, self._switch, limit)
        if self._timer in await self._settle(block, {"WMaxLimPct_WinTms": 0, self._timer: 0}):
            self.hazard = "its revert timer cannot be turned off, and would lift the limit"
        if block[self._timer]:  # a countdown that is running ends with the next command
            await self._chain.write(block, limit)

    async def _release(self, block: Block) -> None:
        await self._settle(block, {"WMaxLimPctEnaRvrt": 0})
        if block[self._switch]:
            await self._chain.write(block, {"WMaxLimPct": 100, self._switch: 0})

    def _limit(self, limit_pct: float) -> dict[str, float]:
        if self._model == 704:
            return {self._switch: 1, "WMaxLimPct": limit_pct}
        return {"WMaxLimPct": limit_pct, self._switch: 1}


class Setpoint(Control):
    """A battery's power through model 704: in watts, or in percent where the device takes nothing else."""

    def _inspect(self, block: Block) -> None:
        self.hazard = _timer_hazard(block["WSetRvrtTms"] is not None)

    async def _send(self, block: Block, command: Command, base_mw: float) -> float:
        in_watts = block.can_take("WSet") and (block["WSet"] is not None or not block.can_take("WSetPct"))
        if in_watts and block["WSetMod"] == _PERCENT:
            await self._settle(block, {"WSet": 0})  # the change of mode must not bring an old value to life
            in_watts = not await self._settle(block, {"WSetMod": _WATTS}) or not block.can_take("WSetPct")
        name, per_mw = ("WSet", W_PER_MW) if in_watts else ("WSetPct", 100 / base_mw)
        unkept = await self._settle(block, {f"{name}Rvrt": 0, "WSetEnaRvrt": 1, "WSetRvrtTms": self._revert_s})
        self.hazard = _timer_hazard(block["WSetRvrtTms"] is not None, unkept - {"WSetEnaRvrt"})
        value = command.power_mw * per_mw
        mode = {} if block["WSetMod"] is None else {"WSetMod": _WATTS if in_watts else _PERCENT}
        if in_watts:
            await self._engage(block, "WSetEna", {"WSetEna": 1, **mode, name: value})
        else:
            await self._chain.write(block, {name: value, **block.differing(mode), "WSetEna": 1})
        return block.rounded(name, value) / per_mw


class Rates(Control):
    """A battery's power through model 124, whose two limits are closed around one value."""

    def _inspect(self, block: Block) -> None:
        self.hazard = _timer_hazard(block["InOutWRte_RvrtTms"] is not None)

    async def _send(self, block: Block, command: Command, base_mw: float) -> float:
        most_w = block["WChaMax"]
        if most_w == 0 and command.power_mw:
            raise DeviceError("model 124 gives a WChaMax of 0")
        base_mw = most_w / W_PER_MW if most_w else base_mw
        # To a battery with an inverter of its own, the plant's PV is "the grid".
        unkept = await self._settle(block, {"ChaGriSet": 1, "InOutWRte_WinTms": 0, "InOutWRte_RvrtTms": self._revert_s})
        self.hazard = _timer_hazard(block["InOutWRte_RvrtTms"] is not None, unkept & {"InOutWRte_RvrtTms"})
        out_pct = min(max(100 * command.power_mw / base_mw, -100), 100)
        await self._chain.write(block, {"OutWRte": out_pct, "InWRte": -out_pct, "StorCtl_Mod": 0b11})
        return block.rounded("OutWRte", out_pct) * base_mw / 100


def _timer_hazard(has_timer: bool, unkept: set[str] | None = None) -> str | None:
    if not has_timer:
        return "it has no revert timer, so its last setpoint would stay in force"
    return f"it does not keep {' and '.join(sorted(unkept))}, so it may not come to rest" if unkept else None
