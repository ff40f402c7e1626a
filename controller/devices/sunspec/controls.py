"""What the SunSpec controls share, and a battery's power through models 124 and 704.

Each command starts from a fresh read of its model. So it uses today's scale factors, writes a setting only where the
device holds another value, and repairs whatever a restart or a lapsed timer has undone.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from controller.devices.driver import Command, DeviceError
from controller.devices.modbus.connection import RefusedError
from controller.devices.sunspec.chain import Block, Chain
from controller.devices.sunspec.readings import W_PER_MW

_WATTS, _PERCENT = 1, 0  # WSetMod
_LONGEST_PAUSE_S = 6 * 3600  # a setting that is taken but not shown may be wearing out flash
_LONGEST_REFUSED_PAUSE_S = 300


class _Unkept(NamedTuple):
    """A setting that the device did not show after it was written."""

    value: float
    again_s: float
    pause_s: float


class Control:
    """One control model, with the settings that its device has not kept."""

    reverts_to_limit = False

    def __init__(self, chain: Chain, block: Block, revert_s: int, monotonic: Callable[[], float]) -> None:
        self.hazard: str | None = None
        self._chain, self._model, self._revert_s, self._monotonic = chain, block.model, revert_s, monotonic
        self._unkept: dict[str, _Unkept] = {}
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
        settings = {name: value for name, value in settings.items() if block[name] is not None}
        wrong, now_s = block.differing(settings), self._monotonic()
        due = {name: value for name, value in settings.items() if self._is_due(name, value, name in wrong, now_s)}
        for name, value in due.items():
            longest_s = _LONGEST_PAUSE_S
            try:
                await self._chain.write(block, {name: value})
            except RefusedError:
                longest_s = _LONGEST_REFUSED_PAUSE_S
            pause_s = min(2 * self._unkept[name].pause_s, longest_s) if name in self._unkept else 1.0
            self._unkept[name] = _Unkept(value, now_s + pause_s, pause_s)
        if due:
            wrong = (await self._chain.read(self._model)).differing(settings)
        for name in settings.keys() - wrong.keys():
            self._unkept.pop(name, None)
        return set(wrong)

    def _is_due(self, name: str, value: float, differs: bool, now_s: float) -> bool:
        """A setting that is not shown is written when another value is wanted, and otherwise ever more rarely."""
        if unkept := self._unkept.get(name):
            return value != unkept.value or (differs and now_s >= unkept.again_s)
        return differs

    async def _engage(self, block: Block, switch: str, values: Mapping[str, float]) -> None:
        """Writes the values and their switch, which restarts the timer. An old value is never switched on."""
        if block[switch] != values[switch] and next(iter(values)) == switch:
            await self._chain.write(block, {name: value for name, value in values.items() if name != switch})
        await self._chain.write(block, values)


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
        at_once = {"InOutWRte_WinTms": 0, "InOutWRte_RmpTms": 0}
        unkept = await self._settle(block, {"ChaGriSet": 1, **at_once, "InOutWRte_RvrtTms": self._revert_s})
        self.hazard = _timer_hazard(block["InOutWRte_RvrtTms"] is not None, unkept & {"InOutWRte_RvrtTms"})
        out_pct = min(max(100 * command.power_mw / base_mw, -100), 100)
        await self._chain.write(block, {"OutWRte": out_pct, "InWRte": -out_pct, "StorCtl_Mod": 0b11})
        return block.rounded("OutWRte", out_pct) * base_mw / 100


def _timer_hazard(has_timer: bool, unkept: set[str] | None = None) -> str | None:
    if not has_timer:
        return "it has no revert timer, so its last setpoint would stay in force"
    return f"it does not keep {' and '.join(sorted(unkept))}, so it may not come to rest" if unkept else None
