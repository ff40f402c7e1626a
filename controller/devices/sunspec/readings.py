"""From SunSpec models to a sample and a nameplate."""

from collections.abc import Mapping
from math import inf

from controller.devices.driver import Sample
from controller.devices.sunspec.chain import Block

Blocks = Mapping[int, Block]

W_PER_MW = 1e6
RATING_MODELS = (702, 121, 120)
STORAGE_MODELS = (713, 802, 124)

# Model 701 numbers the inverter's states from 0, and the older models from 1.
_IDLE = {0, 1, 2, 5, 7}  # off, sleeping, starting, shutting down, standby
_RUNNING, _THROTTLED, _FAULT = 3, 4, 6
_SOC_PROTECTION = 5  # of model 802: it is connected, but too low to be discharged
_CHARGE_LIMITS = (702, "WChaRteMax"), (702, "WChaRteMaxRtg"), (802, "WChaRteMax"), (124, "WChaMax")
_DISCHARGE_LIMITS = (702, "WDisChaRteMax"), (702, "WDisChaRteMaxRtg"), (802, "WDisChaRteMax")
_CHARGE_AMPS, _DISCHARGE_AMPS = (802, "AChaMax"), (802, "ADisChaMax")  # the BMS's live limits
_OUT_OF_SERVICE = {
    (701, "St", 0): "the inverter is off",
    (701, "ConnSt", 0): "the inverter is disconnected from the grid",
    (713, "Sta", 2): "the storage reports an error",
    (715, "LocRemCtl", 1): "it is under local control",
    (802, "LocRemCtl", 1): "it is under local control",
    (802, "State", 1): "the battery is disconnected",
    (802, "State", 2): "the battery is initialising",
    (802, "State", 6): "the battery is suspending",
    (802, "State", 99): "the battery reports a fault",
}


def inverter_sample(block: Block) -> Sample:
    """A generator that is off the grid sleeps, unless it says that it runs."""
    older, power_w = None if block.model == 701 else block["St"], block["W"]
    state = block["InvSt"] if older is None else older - 1
    off = _out_of_service({block.model: block})
    fault = off if state in (_RUNNING, _THROTTLED) else None
    return Sample(
        _mega(power_w),
        asleep=(state in _IDLE or bool(off and not fault)) and (power_w or 0) <= 0,
        throttled=state == _THROTTLED,
        fault="the inverter reports a fault" if state == _FAULT else fault,
        pulse=(block["Hz"], block["WH"] or block["TotWhInj"]),
        frequency_hz=block["Hz"],
    )


def meter_sample(block: Block) -> Sample:
    exported_wh, imported_wh = block["TotWhExp"], block["TotWhImp"]
    counter_mwh = None
    if exported_wh is not None and imported_wh is not None and (exported_wh or imported_wh):  # 0 is not implemented
        counter_mwh = (abs(exported_wh) - abs(imported_wh)) / W_PER_MW
    return Sample(
        _mega(block["W"]), counter_mwh=counter_mwh, pulse=(block["Hz"], counter_mwh), frequency_hz=block["Hz"]
    )


def battery_sample(inverter: Sample, blocks: Blocks, in_use: set[tuple[int, str]]) -> Sample:
    """A power limit of 0 may never have been filled in, so each counts once it is `in_use`: seen above 0."""
    soc = soc_pct(blocks)
    in_use.update(point for point in _CHARGE_LIMITS + _DISCHARGE_LIMITS if any(_values(blocks, point)))
    charge_w = _values(blocks, *in_use.intersection(_CHARGE_LIMITS))
    discharge_w = _values(blocks, *in_use.intersection(_DISCHARGE_LIMITS))
    if any(_values(blocks, _CHARGE_AMPS, _DISCHARGE_AMPS)):  # as a pair: a full battery shows 0 A one way
        in_use.add(_CHARGE_AMPS)
    if _CHARGE_AMPS in in_use and 802 in blocks and (volts := blocks[802]["V"]):
        charge_w += [amps * volts for amps in _values(blocks, _CHARGE_AMPS)]
        discharge_w += [amps * volts for amps in _values(blocks, _DISCHARGE_AMPS)]
    full = soc is not None and any(0 < most <= soc for most in _values(blocks, (802, "SoCMax"), (802, "SocRsvMax")))
    floors = _values(blocks, (802, "SoCMin"), (802, "SoCRsvMin"), (124, "MinRsvPct"))
    empty = _SOC_PROTECTION in _values(blocks, (802, "State")) or (soc is not None and soc <= max(floors, default=-1))
    return inverter._replace(
        soc_pct=soc,
        charge_limit_mw=0.0 if full else min(charge_w, default=inf) / W_PER_MW,
        discharge_limit_mw=0.0 if empty else min(discharge_w, default=inf) / W_PER_MW,
        fault=inverter.fault or _out_of_service(blocks),
    )


def _out_of_service(blocks: Blocks) -> str | None:
    faults = (why for (model, name, value), why in _OUT_OF_SERVICE.items() if value in _values(blocks, (model, name)))
    return next(faults, None)


def soc_pct(blocks: Blocks) -> float | None:
    return next(iter(_values(blocks, (713, "SoC"), (802, "SoC"), (124, "ChaState"))), None)


def rated_mw(blocks: Blocks) -> float | None:
    """The inverter's maximum power, which is also the base of its percentages."""
    return _first_mega(blocks, (702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))


def storage_rated_mw(blocks: Blocks) -> float | None:
    return _first_mega(blocks, (702, "WDisChaRteMaxRtg"), (124, "WChaMax"), (802, "WDisChaRteMax")) or rated_mw(blocks)


def capacity_mwh(blocks: Blocks) -> float | None:
    return _first_mega(blocks, (713, "WHRtg"), (802, "WHRtg"), (120, "WHRtg"))


def _values(blocks: Blocks, *points: tuple[int, str]) -> list[float]:
    return [value for model, name in points if model in blocks and (value := blocks[model][name]) is not None]


def _first_mega(blocks: Blocks, *points: tuple[int, str]) -> float | None:
    return _mega(next(filter(None, _values(blocks, *points)), None))


def _mega(value: float | None) -> float | None:
    return None if value is None else value / W_PER_MW
