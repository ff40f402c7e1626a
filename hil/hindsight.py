"""Forecasters that see the future. They are yardsticks: no plant can run them."""

from controller.forecast import PriceForecaster, PvForecaster
from hil.case import Case


def hindsight_pv(case: Case) -> PvForecaster | None:
    """The PV forecaster that the site file names, if it is one with hindsight."""
    return None


def hindsight_prices(case: Case) -> PriceForecaster | None:
    """Likewise for prices."""
    return None
