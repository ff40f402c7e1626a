"""A battery as an investment. Money is in today's euros, before tax."""

from dataclasses import dataclass
from math import ceil, nan

END_OF_LIFE_SHARE = 0.8  # of the capacity when new


@dataclass(frozen=True)
class Costs:
    capex_eur_kwh: float
    capex_eur_kw: float = 0.0
    opex_pct: float = 0.0  # of the capital cost, each year
    discount_pct: float = 0.0

    def appraisal(
        self, capacity_mwh: float, power_mw: float, gain_eur_year: float, lifetime_years: float
    ) -> dict[str, float]:
        """The gain is counted before wear: wear is the capital cost spread over the life, and that is paid here.

        The gain fades in a straight line with the capacity. Each year's cash comes at its end, and the battery is
        neither replaced nor sold. Payback is the simple kind: the capital cost over a new battery's yearly cash.
        """
        capex_eur = 1000 * (self.capex_eur_kwh * capacity_mwh + self.capex_eur_kw * power_mw)
        opex_eur, npv_eur = capex_eur * self.opex_pct / 100, -capex_eur
        for year in range(ceil(lifetime_years)):
            share = min(lifetime_years - year, 1.0)
            health = 1 - (1 - END_OF_LIFE_SHARE) * (year + share / 2) / lifetime_years
            npv_eur += share * (gain_eur_year * health - opex_eur) / (1 + self.discount_pct / 100) ** (year + 1)
        payback_years = capex_eur / (gain_eur_year - opex_eur) if gain_eur_year > opex_eur else nan
        return {"capex_eur": capex_eur, "payback_years": payback_years, "npv_eur": npv_eur}
