"""What energy costs that an order or a device kept from the grid."""

import pandas as pd

COSTS = ["lost_sales_eur", "lost_premium_eur", "imbalance_mwh", "imbalance_eur", "cost_eur"]
_PRICES = ["day_ahead_eur_mwh", "ppa_eur_mwh", "premium_eur_mwh", "shortfall_eur_mwh"]


class Costs:
    """Each period's shortfall is put down to its causes in the order in which they are priced, and only once."""

    def __init__(self, periods: pd.DataFrame) -> None:
        self._prices = periods.reindex(columns=_PRICES)
        self.unexplained_mwh = (-periods["imbalance_mwh"]).clip(lower=0)

    def of(self, starts_s: pd.Series, lost_mwh: pd.Series, missing_mwh: pd.Series) -> pd.DataFrame:
        """`COSTS` for rows that each lie in one period. `missing_mwh` is the most shortfall that a row can explain.

        Lost energy is worth the day-ahead price, a PPA's difference and the premium, and never less than nothing.
        A shortfall costs what its price is above the day-ahead price.
        """
        day_ahead, ppa, premium, shortfall = self._prices.reindex(starts_s).to_numpy().T
        share = self.unexplained_mwh / missing_mwh.groupby(starts_s).sum()
        imbalance_mwh = missing_mwh * starts_s.map(share.clip(upper=1)).fillna(0)
        self.unexplained_mwh = self.unexplained_mwh.sub(imbalance_mwh.groupby(starts_s).sum(), fill_value=0)
        sales_eur, premium_eur = lost_mwh * (day_ahead + ppa).clip(0), lost_mwh * premium
        imbalance_eur = imbalance_mwh * (shortfall - day_ahead)
        columns = sales_eur, premium_eur, imbalance_mwh, imbalance_eur, sales_eur + premium_eur + imbalance_eur
        return pd.DataFrame(dict(zip(COSTS, columns, strict=True)))
