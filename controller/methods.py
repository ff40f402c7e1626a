"""Every strategy and forecaster, by its name in the site file.

An entry is `module:callable`, which is called with the `Site`. Nothing is imported until it is chosen, which keeps
cvxpy, pvlib and scikit-learn out of the control process.
"""

STRATEGIES = {
    "firming": "controller.strategy.firming:Firming",
    "revenue": "controller.strategy.revenue.strategy:Revenue",
    "cardo-miota": "controller.strategy.papers.cardo_miota:CardoMiota",
    "nunez-reyes": "controller.strategy.papers.nunez_reyes:NunezReyes",
    "martinez-rico": "controller.strategy.papers.martinez_rico:MartinezRico",
    "carriere-s0": "controller.strategy.papers.carriere_2018:s0",
    "carriere-s1": "controller.strategy.papers.carriere_2018:s1",
    "carriere-s2": "controller.strategy.papers.carriere_2018:s2",
    "carriere-s3": "controller.strategy.papers.carriere_2018:s3",
    "carriere-s4": "controller.strategy.papers.carriere_2018:s4",
    "carriere-imbalance": "controller.strategy.papers.carriere_2019:least_imbalance",
    "carriere-imbalance-stochastic": "controller.strategy.papers.carriere_2019:least_imbalance_stochastic",
    "carriere-revenue": "controller.strategy.papers.carriere_2019:most_revenue",
    "carriere-revenue-stochastic": "controller.strategy.papers.carriere_2019:most_revenue_stochastic",
}

PV_FORECASTERS = {
    "auto": "controller.forecast.pv.blend:Blend",
    "blend": "controller.forecast.pv.blend:Blend",
    "persistence": "controller.forecast.pv.persistence:Persistence",
    "clusters": "controller.forecast.pv.clusters:Clusters",
    "weather": "controller.forecast.pv.as_issued:AsIssued",
    "analogs": "controller.forecast.pv.analogs:Analogs",
}

PRICE_FORECASTERS = {
    "auto": "controller.forecast.prices.regression:Regression",
    "regression": "controller.forecast.prices.regression:Regression",
    "persistence": "controller.forecast.prices.persistence:Persistence",
    "iir-fuzzy": "controller.forecast.prices.iir_fuzzy:IirFuzzy",
    "svr": "controller.forecast.prices.svr:Svr",
}

# These see the future, so only the test bench can build them.
HINDSIGHT_PV = ("clusters-hindsight", "hindsight")
HINDSIGHT_PRICES = ("hindsight",)
