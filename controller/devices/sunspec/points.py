"""The SunSpec points in use, from the SunSpec Alliance's model definitions. Offsets count from a model's ID."""

from typing import NamedTuple

from controller.devices.modbus.registers import RegisterType


class Point(NamedTuple):
    offset: int
    type: RegisterType = "uint16"
    scale: int | None = None  # the offset of its scale factor


_INVERTER = {
    "W": Point(14, "int16", 15),
    "Hz": Point(16, "uint16", 17),
    "WH": Point(24, "uint32", 26),
    "St": Point(38),
}
_FLOAT_INVERTER = {"W": Point(22, "float32"), "Hz": Point(24, "float32"), "WH": Point(32, "float32"), "St": Point(48)}
_METER = {
    "Hz": Point(16, "int16", 17),
    "W": Point(18, "int16", 22),
    "TotWhExp": Point(38, "uint32", 54),
    "TotWhImp": Point(46, "uint32", 54),
}
_FLOAT_METER = {
    "Hz": Point(26, "float32"),
    "W": Point(28, "float32"),
    "TotWhExp": Point(60, "float32"),
    "TotWhImp": Point(68, "float32"),
}

INVERTERS = (103, 102, 101, 113, 112, 111)
METERS = (203, 204, 202, 201, 213, 214, 212, 211)

POINTS: dict[int, dict[str, Point]] = {
    **{model: _INVERTER if model < 110 else _FLOAT_INVERTER for model in INVERTERS},
    **{model: _METER if model < 210 else _FLOAT_METER for model in METERS},
    120: {"WRtg": Point(3, "uint16", 4), "WHRtg": Point(19, "uint16", 20)},
    121: {"WMax": Point(2, "uint16", 22)},
    123: {
        "WMaxLimPct": Point(5, "uint16", 23),
        "WMaxLimPct_WinTms": Point(6),
        "WMaxLimPct_RvrtTms": Point(7),
        "WMaxLimPct_RmpTms": Point(8),
        "WMaxLim_Ena": Point(9),
    },
    124: {
        "WChaMax": Point(2, "uint16", 18),
        "StorCtl_Mod": Point(5),
        "MinRsvPct": Point(7, "uint16", 21),
        "ChaState": Point(8, "uint16", 22),
        "OutWRte": Point(12, "int16", 25),
        "InWRte": Point(13, "int16", 25),
        "InOutWRte_WinTms": Point(14),
        "InOutWRte_RvrtTms": Point(15),
        "InOutWRte_RmpTms": Point(16),
        "ChaGriSet": Point(17),
    },
    701: {
        "St": Point(3),
        "InvSt": Point(4),
        "ConnSt": Point(5),
        "W": Point(10, "int16", 116),
        "Hz": Point(17, "uint32", 115),
        "TotWhInj": Point(19, "uint64", 120),
    },
    702: {
        "WMaxRtg": Point(2, "uint16", 45),
        "WChaRteMaxRtg": Point(10, "uint16", 45),
        "WDisChaRteMaxRtg": Point(11, "uint16", 45),
        "WMax": Point(26, "uint16", 45),
        "WChaRteMax": Point(34, "uint16", 45),
        "WDisChaRteMax": Point(35, "uint16", 45),
    },
    704: {
        "WMaxLimPctEna": Point(14),
        "WMaxLimPct": Point(15, "uint16", 54),
        "WMaxLimPctRvrt": Point(16, "uint16", 54),
        "WMaxLimPctEnaRvrt": Point(17),
        "WMaxLimPctRvrtTms": Point(18, "uint32"),
        "WSetEna": Point(22),
        "WSetMod": Point(23),
        "WSet": Point(24, "int32", 55),
        "WSetRvrt": Point(26, "int32", 55),
        "WSetPct": Point(28, "int16", 56),
        "WSetPctRvrt": Point(29, "int16", 56),
        "WSetEnaRvrt": Point(30),
        "WSetRvrtTms": Point(31, "uint32"),
    },
    713: {"WHRtg": Point(2, "uint16", 7), "SoC": Point(4, "uint16", 8), "Sta": Point(6)},
    715: {"LocRemCtl": Point(2), "ControllerHb": Point(5, "uint32")},
    802: {
        "WHRtg": Point(3, "uint16", 53),
        "WChaRteMax": Point(4, "uint16", 54),
        "WDisChaRteMax": Point(5, "uint16", 54),
        "SoCMax": Point(7, "uint16", 56),
        "SoCMin": Point(8, "uint16", 56),
        "SocRsvMax": Point(9, "uint16", 56),
        "SoCRsvMin": Point(10, "uint16", 56),
        "SoC": Point(11, "uint16", 56),
        "LocRemCtl": Point(17),
        "CtrlHb": Point(19),
        "State": Point(22),
        "V": Point(34, "uint16", 59),
        "AChaMax": Point(45, "uint16", 62),
        "ADisChaMax": Point(46, "uint16", 62),
    },
}
