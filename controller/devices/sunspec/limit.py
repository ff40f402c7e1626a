"""A generator's limit through SunSpec model 123 or 704.

What reads back is a hint, never a proof: some inverters show the percentage as 0, and some show the switch as off
while it is on. So what was set is remembered, and at the start either point may reveal an earlier run's limit.
"""

from math import inf

from controller.devices.driver import Command
from controller.devices.modbus.connection import RefusedError
from controller.devices.sunspec.chain import Block
from controller.devices.sunspec.controls import Control

_PERCENT = "WMaxLimPct"
_AT_ONCE = {"WMaxLimPct_WinTms": 0, "WMaxLimPct_RmpTms": 0}  # no random delay, and no ramp
_MOST_MISSES = 3  # some devices take a moment to show what was written


class Limit(Control):
    """Where it has no revert value, a limit that must hold is written with the timer off."""

    def _inspect(self, block: Block) -> None:
        self._switch = "WMaxLimPctEna" if block.model == 704 else "WMaxLim_Ena"
        self._timer = "WMaxLimPctRvrtTms" if block.model == 704 else "WMaxLimPct_RvrtTms"
        self._can_revert = all(block[name] is not None for name in (self._timer, "WMaxLimPctRvrt", "WMaxLimPctEnaRvrt"))
        self.reverts_to_limit = self._can_revert
        self.limited: bool | None = None  # whether a limit of ours may be in force; None is unknown
        self._written: dict[str, float] = {}  # the latest limit that was acknowledged
        self._switch_is_command = self._switched_on = self._shows_switch = False
        self._misses = 0
        self.left_share = self._lasting_pct(block) / 100

    def _lasting_pct(self, block: Block) -> float:
        """The limit that it holds, or will fall back to, with no controller."""
        if self._can_revert and block["WMaxLimPctEnaRvrt"]:
            limit_pct = block["WMaxLimPctRvrt"]
        else:
            limit_pct = block[_PERCENT] if block[self._switch] and not block[self._timer] else None
        return inf if limit_pct is None else limit_pct

    async def _send(self, block: Block, command: Command, base_mw: float) -> float:
        limit_pct, safe_pct = (min(100 * power_mw / base_mw, 100) for power_mw in command)
        self.hazard = None
        self._learn(block)
        if command.power_mw == command.safe_mw == inf:
            await self._release(block)
            return inf
        if command.safe_mw == inf:
            await self._settle(block, {"WMaxLimPctEnaRvrt": 0, **_AT_ONCE, self._timer: self._revert_s})
            await self._write(block, limit_pct)
        elif await self._arm(block, safe_pct):
            await self._write(block, limit_pct)
        else:
            limit_pct = min(limit_pct, safe_pct)
            await self._hold(block, limit_pct)
        return block.rounded(_PERCENT, limit_pct) * base_mw / 100

    def _learn(self, block: Block) -> None:
        """A device that has a timer and shows its percentage takes the switch as a command, which applies the
        percentage and restarts the timer. On any other the switch is a setting, and may be kept in flash."""
        self._switch_is_command |= block[self._timer] is not None and bool(block[_PERCENT])
        self._shows_switch |= bool(block[self._switch])
        if self._shows_switch:
            self._switched_on = bool(block[self._switch])

    async def _arm(self, block: Block, safe_pct: float) -> bool:
        """Whether the device will now fall back to the safe limit. The timer starts only once that is in place."""
        self.reverts_to_limit = (
            self._can_revert
            and not await self._settle(block, {"WMaxLimPctRvrt": safe_pct, "WMaxLimPctEnaRvrt": 1})
            and not await self._settle(block, {self._timer: self._revert_s})
        )
        return self.reverts_to_limit

    async def _hold(self, block: Block, limit_pct: float) -> None:
        written_pct = self._written.get(_PERCENT)
        shows_another = written_pct is not None and block[_PERCENT] and block.differing({_PERCENT: written_pct})
        self._misses = self._misses + 1 if shows_another else 0
        if self._misses >= _MOST_MISSES:
            self.hazard = "it reads back another limit than it was given"
        limit = self._points(block, limit_pct)
        in_force = self._switched_on and limit == self._written and not block.differing({_PERCENT: limit_pct})
        if not in_force:  # first, or a higher limit might be the one that outlives its timer
            await self._write(block, limit_pct)
        if self._timer in await self._settle(block, {**_AT_ONCE, self._timer: 0}):
            self.hazard = "its revert timer cannot be turned off, and would lift the limit"
        if block[self._timer]:  # a countdown that is running ends with the next command
            await self._write(block, limit_pct)

    async def _write(self, block: Block, limit_pct: float) -> None:
        limit = self._points(block, limit_pct)
        self.limited, self._written = True, {}  # a write that fails may still take effect
        if self._switch in limit:
            await self._engage(block, self._switch, limit)
        else:
            await self._chain.write(block, limit)
        self._written, self._switched_on = limit, True

    async def _release(self, block: Block) -> None:
        """To 100 %. A switch that is a setting stays on."""
        await self._settle(block, {"WMaxLimPctEnaRvrt": 0})
        shows_on, shows_less = bool(block[self._switch]), bool(block.differing({_PERCENT: 100}))
        release: dict[str, float] = {_PERCENT: 100, self._switch: 0} if self._switch_is_command else {_PERCENT: 100}
        needed = self.limited or (shows_on and shows_less)
        left_over = self.limited is None and (shows_on or shows_less)  # an earlier run's, perhaps
        ignored = self._switch_is_command and shows_less
        if needed or left_over or ignored:
            try:
                await self._chain.write(block, release)
            except RefusedError:
                if needed:  # else it may never have taken a limit, and none is wanted
                    raise
            self._switched_on &= not self._switch_is_command
        self.limited, self._written = False, {}

    def _points(self, block: Block, limit_pct: float) -> dict[str, float]:
        """In the order of their registers."""
        percent = {_PERCENT: block.rounded(_PERCENT, limit_pct)}
        if self._switched_on and not self._switch_is_command:
            return percent
        return {self._switch: 1, **percent} if self._model == 704 else {**percent, self._switch: 1}
