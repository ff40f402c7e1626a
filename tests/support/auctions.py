"""Cases on the coupled auctions alone, each with generated prices of its own."""

from dataclasses import replace
from datetime import date

import numpy as np

from controller.series import Series
from controller.times import QUARTER_S
from hil.rigs.cases import make_case

JUNE_10 = date(2025, 6, 10)  # the day-ahead auction is still hourly, and Brussels is 2 hours ahead of UTC


def auction_case(settings=None, days=1):
    case = make_case({"market.calendar": "belgium", **(settings or {})}, days, 1, JUNE_10, prices=True)
    calendar = case.calendar.model_copy(update={"continuous": None})
    spot, draw = case.market["day_ahead"], np.random.default_rng(1)
    starts_s = np.arange(spot.start_s[0], spot.end_s[-1], QUARTER_S)
    market = {
        f"auction/{name}": Series.of(
            starts_s, QUARTER_S, (spot.values.repeat(4) + draw.normal(0, 15, len(starts_s))).round(2)
        )
        for name in ("IDA1", "IDA2", "IDA3")
    }
    return replace(case, calendar=calendar, market={"day_ahead": spot, **market})
