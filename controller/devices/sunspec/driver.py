"""A SunSpec device in its role at the plant."""

from collections.abc import Callable
from contextlib import suppress
from math import inf

from controller.devices.driver import Command, Nameplate, Role, Sample, UnsupportedError
from controller.devices.modbus.connection import RefusedError, Unit
from controller.devices.sunspec import readings
from controller.devices.sunspec.chain import Block, Chain, scan
from controller.devices.sunspec.controls import Control, Rates, Setpoint
from controller.devices.sunspec.limit import Limit
from controller.devices.sunspec.points import INVERTERS, METERS

_POWER_MODELS = {"pv": (*INVERTERS, 701), "wind": (*INVERTERS, 701), "battery": (701, *INVERTERS), "meter": METERS}
_HEARTBEATS = {715: ("ControllerHb", 2**32 - 1), 802: ("CtrlHb", 2**16 - 1)}
_RATINGS_AGE_S = 20  # ratings seldom change, so they are not read in every cycle


class SunSpecDriver:
    def __init__(self, unit: Unit, role: Role, revert_s: int, monotonic: Callable[[], float], hybrid: bool) -> None:
        """`hybrid`: the site lists the unit both as a generator and as a battery."""
        self._role, self._revert_s, self._monotonic, self._hybrid = role, revert_s, monotonic, hybrid
        self._chain = Chain(unit, [], {})
        self._blocks: dict[int, Block] = {}
        self._power_model: int | None = None
        self._control: Control | None = None
        self._ratings_s = -inf
        self._limits_in_use: set[tuple[int, str]] = set()

    @property
    def controllable(self) -> bool:
        return self._control is not None

    @property
    def reverts_to_limit(self) -> bool:
        return self._control is not None and self._control.reverts_to_limit

    @property
    def hazard(self) -> str | None:
        if self._control:
            return self._control.hazard
        return None if self._role == "meter" else "it has no limit in model 123 or 704"

    async def discover(self) -> Nameplate:
        chain = await scan(self._chain.unit)
        name = " ".join(filter(None, await chain.identity())) or "SunSpec"
        power_model = chain.first(_POWER_MODELS[self._role])
        blocks = await chain.read_present((*readings.RATING_MODELS, *readings.STORAGE_MODELS, 123, 704, 715))
        if self._role == "battery":
            self._control = self._battery_control(chain, blocks)
            beats = any(
                blocks[model][point] is not None for model, (point, _) in _HEARTBEATS.items() if model in blocks
            )
            ratings = readings.storage_rated_mw(blocks), readings.capacity_mwh(blocks)
            nameplate = Nameplate(name, *ratings, power_model is not None, 0 if beats else self._revert_s / 2)
        elif power_model is None:
            wanted = "201-204 or 211-214" if self._role == "meter" else "101-103, 111-113 or 701"
            raise UnsupportedError(f"it has none of the models {wanted}, only {_listed(chain)}")
        elif self._role == "meter":
            nameplate = Nameplate(name)
        else:
            self._control = limit = self._limit_control(chain, blocks)
            rated_mw = readings.rated_mw(blocks)
            left_mw = limit.left_share * rated_mw if limit and rated_mw else None
            nameplate = Nameplate(name, rated_mw, refresh_s=self._revert_s / 2, left_limit_mw=left_mw)
        self._chain, self._blocks, self._power_model, self._ratings_s = chain, blocks, power_model, self._monotonic()
        return nameplate

    async def sample(self, rated_mw: float) -> Sample:
        sample = Sample(None)
        if self._power_model:
            decode = readings.meter_sample if self._role == "meter" else readings.inverter_sample
            self._blocks[self._power_model] = await self._chain.read(self._power_model)
            sample = decode(self._blocks[self._power_model])
        if self._role != "battery":
            return sample
        self._blocks |= await self._chain.read_present((*readings.STORAGE_MODELS, 715))
        await self._refresh_ratings()
        sample = readings.battery_sample(sample, self._blocks, self._limits_in_use)
        if sample.fault:  # it may come back with other limits
            self._ratings_s = -inf
        return sample

    async def command(self, command: Command, rated_mw: float) -> float:
        if self._control is None:
            return inf
        if min(command) < inf:
            await self._refresh_ratings()
        in_force_mw = await self._control.send(command, readings.rated_mw(self._blocks) or rated_mw)
        for model, (point, wrap) in _HEARTBEATS.items():
            if self._role == "battery" and model in self._blocks and self._blocks[model][point] is not None:
                with suppress(RefusedError):
                    await self._chain.write(self._blocks[model], {point: int(self._monotonic()) % wrap})
        return in_force_mw

    async def leave(self) -> None:
        """SunSpec needs nothing after the safe command."""

    async def _refresh_ratings(self) -> None:
        if self._monotonic() - self._ratings_s >= _RATINGS_AGE_S:
            self._blocks |= await self._chain.read_present((702, 121))
            self._ratings_s = self._monotonic()

    def _battery_control(self, chain: Chain, blocks: readings.Blocks) -> Control:
        if self._hybrid and not (chain.first(INVERTERS) and chain.first([701])) and chain.first(_POWER_MODELS["pv"]):
            raise UnsupportedError("it gives one power for PV and battery together: describe it in a register map")
        if not chain.first(readings.STORAGE_MODELS):
            raise UnsupportedError(f"it has none of the storage models 713, 802 or 124, only {_listed(chain)}")
        if 704 in blocks and blocks[704]["WSetEna"] is not None and any(map(blocks[704].can_take, ("WSet", "WSetPct"))):
            return Setpoint(chain, blocks[704], self._revert_s, self._monotonic)
        if 124 in blocks and blocks[124].can_take("OutWRte"):
            return Rates(chain, blocks[124], self._revert_s, self._monotonic)
        raise UnsupportedError("it takes no power setpoint through model 704 or 124")

    def _limit_control(self, chain: Chain, blocks: readings.Blocks) -> Limit | None:
        usable = [blocks[model] for model in (704, 123) if model in blocks and blocks[model].can_take("WMaxLimPct")]
        usable.sort(key=lambda block: block["WMaxLimPct"] is None)
        if not usable:
            return None
        limit = Limit(chain, usable[0], self._revert_s, self._monotonic)
        if isinstance(self._control, Limit) and self._control.limited:
            limit.limited = True
        return limit


def _listed(chain: Chain) -> str:
    return ", ".join(map(str, chain.ids)) or "the marker"
