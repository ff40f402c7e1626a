"""What the status page shows of an operator's work, in Chromium."""

from dataclasses import replace

import numpy as np

from controller.forecast import LEVELS, PvForecast
from controller.signals import Step
from controller.status.web.source import Records
from controller.times import DAY_S, HOUR_S, QUARTER_S
from hil.rigs.status_page import NOON_S, make_status, served
from tests.support.web.pages import HTML, fits

WORKING = {
    "setpoint": {"battery_mw": 3.0, "until": NOON_S + HOUR_S, "by": "Ana", "reason": "warranty check"},
    "outages": [
        {"id": "o1", "device": "pv2", "from": NOON_S - 60, "until": NOON_S + DAY_S, "available_pct": 0, "reason": HTML},
        {
            "id": "o2",
            "device": "battery",
            "from": NOON_S + 300 * DAY_S,
            "until": NOON_S + 301 * DAY_S,
            "available_pct": 50,
        },
    ],
    "capacity_test": {
        "state": "done",
        "time": NOON_S,
        "discharged_mwh": 8.55,
        "soc_span_pct": 90,
        "efficiency_pct": 90.2,
    },
    "export_limits": [{"source": "grid", "mw": 7, "until": NOON_S + 365 * DAY_S}, {"source": "marketer", "mw": 7}],
    "alarms": [
        *({"key": f"feed/{n}", "message": "the service does not answer " * 4, "since": NOON_S} for n in range(3)),
        {"key": "device_down/pv3", "message": "pv3 is down", "since": NOON_S, "shelved_until": NOON_S + DAY_S},
    ],
}


def forecast_day():
    edges_s, mean_mw = NOON_S + QUARTER_S * np.arange(17), np.full(16, 5.0)
    return replace(Records(), forecasts=[PvForecast(edges_s, mean_mw, 2 * np.outer(LEVELS, mean_mw))])


def test_a_phone_shows_the_soc_first_and_then_alarms_shelves_outages_and_limits(visit):
    with served() as plant:
        plant.now = make_status(**WORKING)
        page = visit(plant.url, width=360)
        assert page.inner_text("#headline") == "Run by hand" and "by Ana (warranty check)" in page.inner_text("#reason")
        assert page.locator("#tiles progress").bounding_box()["y"] < 560 and fits(page)
        assert page.inner_text("#alarm-count") == "3 alarms" and "pv3" not in page.inner_text("#alarms")
        assert "13 May 2026, 12:00 CEST" in page.inner_text("#shelved")
        work = page.inner_text("#work")
        assert HTML in work and "8 Mar 2027, 11:00 CET until" in work and "8.55 MWh over 90.0 %" in work
        assert page.inner_text("#limits").count("holds") == 2 and "12 May 2027" in page.inner_text("#limits")
        page.close()


def test_the_band_hides_with_the_forecast_and_two_fingers_zoom(visit):
    with served(records=forecast_day()) as plant:
        page = visit(plant.url, width=360, has_touch=True)
        page.get_by_text("Forecast, 10").click()
        assert page.evaluate("timeline.power.series.slice(1, 5).map((line) => line.show)") == [False] * 3 + [True]
        page.locator(".u-over").first.scroll_into_view_if_needed()
        box, touch = page.locator(".u-over").first.bounding_box(), page.context.new_cdp_session(page)
        for kind, shares in ("touchStart", (0.4, 0.6)), ("touchMove", (0.1, 0.9)):
            fingers = [{"x": box["x"] + share * box["width"], "y": box["y"] + 50} for share in shares]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        page.wait_for_function("() => Math.abs(timeline.soc.scales.x.max - timeline.soc.scales.x.min - 6 * 3600) < 600")
        page.close()


def test_delivery_that_nobody_measured_is_marked_as_assumed(visit):
    with served(records=Records([Step(NOON_S - 600, 600, None, None, None, None, 6.0, None)])) as plant:
        page = visit(plant.url)
        assert "assumed for 10 min with no reading" in page.inner_text("#about")
        assert "assumed" in page.inner_text("#tiles")
        page.close()
