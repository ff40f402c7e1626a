"""What many overlapping outages leave of a kind, against values worked out by hand."""

import numpy as np
from pytest import approx

from controller.market.orders import Outage
from controller.plant.outages import Outages, Part

PARTS = tuple(Part(f"pv{number}", "pv", 1.0) for number in range(100))


def test_the_deepest_outage_of_each_device_holds():
    planned = Outage("a", "pv0", 100, 300), Outage("b", "pv0", 200, 400, 50), Outage("c", "pv", 350, 400, 20)
    shares = Outages(planned, PARTS).mean_share("pv", np.array([0, 200, 300, 400, 500]))
    assert shares == approx([0.995, 0.99, (0.995 + 0.2) / 2, 1])


def test_an_outage_is_looked_at_once_for_each_change_however_many_devices_and_plans_there_are(monkeypatch):
    looks, touches = [], Outage.touches
    monkeypatch.setattr(Outage, "touches", lambda *arguments: looks.append(1) or touches(*arguments))
    planned = tuple(Outage("", part.name, 10 * row, 10 * row + 5) for row, part in enumerate(PARTS))
    for _ in range(3):
        assert Outages(planned, PARTS).mean_share("pv", np.array([0, 1000])) == approx([0.995])
    assert len(looks) <= 2 * len(planned) ** 2
