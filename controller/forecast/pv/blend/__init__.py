"""The default PV forecaster: the weather forecast and the latest measurements, weighted by lead time.

It forecasts the share of the plant's own clear-sky power. The weights start from priors and are learnt from what the
plant would have forecast on each past hour. Where the weather forecast is missing or old, a second model takes over
that needs none.
"""

from functools import partial

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast
from controller.forecast.outages import allowing_for_outage, in_service_mw
from controller.forecast.pv.blend.blender import Blender, Source
from controller.forecast.pv.envelope import Envelope
from controller.forecast.sky import USUAL_INDEX, Sky
from controller.forecast.weather import Weather
from controller.knowledge import Knowledge
from controller.series import Ints


class Blend:
    def __init__(self, site: Site) -> None:
        self._sky = sky = Sky(site)
        envelope, in_service = partial(Envelope.learn, sky), partial(in_service_mw, sky)
        self._blender = Blender(sky, Source(site.pv.rated_mw, USUAL_INDEX, Weather.for_pv(sky), envelope, in_service))

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        if not self._sky.clear_mw(int(edges_s[0]), int(edges_s[-1])).any():
            return PvForecast(edges_s, np.zeros(len(edges_s) - 1), np.zeros((len(LEVELS), len(edges_s) - 1)))
        forecast = self._blender.predict(knowledge, knowledge.history.pv_mw, edges_s)
        return allowing_for_outage(self._sky, knowledge.history, forecast)
