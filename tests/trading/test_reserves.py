"""What the plant offers on."""

import pytest

from controller.control.core import Core
from controller.control.open_loop import OpenLoop
from controller.market.reserves.offers import held_of
from controller.signals import Reading
from controller.times import HOUR_S
from controller.trading.battery_use import BatteryUse
from controller.trading.trader import Trader
from hil.backtest import planner_for
from tests.support.reserves import reserve_case


@pytest.mark.parametrize(
    ("product", "disturbance_mw", "hours_ago", "most_mw"),
    [("afrr_down", -1.5, 14, 2), ("afrr_up", 1.5, 14, 2), ("afrr_down", -1.5, 38, 4), ("afrr_up", -1.5, 14, 4)],
)
def test_offers_leave_room_for_the_worst_disturbance_of_the_last_day(product, disturbance_mw, hours_ago, most_mw):
    """It lasted four hours and is long gone at the gate. Both limits are 4.2 MW."""
    settings = {"reserves.products": [product], "site.import_limit_mw": 4.2, "site.export_limit_mw": 4.2}
    case = reserve_case(settings, prices=(500, 500, 500))
    core, now_s = Core(case.site, case.calendar, OpenLoop(case.site)), case.start_s + 9 * HOUR_S - 60
    trader = Trader(core, BatteryUse(case.site), now_s)
    for time_s in range(now_s - 40 * HOUR_S, now_s, 300):
        lasts = 0 <= time_s - (now_s - hours_ago * HOUR_S) < 4 * HOUR_S
        core.watch.add(time_s, reading := Reading(0.0, 50.0, disturbance_mw=lasts * disturbance_mw))
    trader.observe(now_s, reading)
    request = trader.reserve_request(case.archive().as_of(now_s), trader.reserves.due(now_s), now_s)
    assert held_of(planner_for(case).plan(request).reserve_offers)[product].values.max() == most_mw
