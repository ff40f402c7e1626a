"""Times EMHASS's naive MPC on the PV and prices that `benchmarks.speed` pipes in. It runs in EMHASS's own venv.

EMHASS is made for houses, so each MW is given as a kW. Its problem is built once and reused, as in its own service.
"""

import asyncio
import logging
import sys
import time
from pathlib import Path
from statistics import median

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

SETTINGS = {
    "optimization_time_step": 15,
    "number_of_deferrable_loads": 0,
    "set_use_pv": True,
    "set_use_battery": True,
    "set_nocharge_from_grid": True,
    "set_nodischarge_to_grid": False,
    "compute_curtailment": True,
    "maximum_power_to_grid": 10_000,
    "battery_charge_power_max": 10_000,
    "battery_discharge_power_max": 10_000,
    "battery_nominal_energy_capacity": 20_000,
    "battery_minimum_state_of_charge": 0.0,
    "battery_maximum_state_of_charge": 1.0,
    "weight_battery_discharge": 0.00722,
}


async def optimiser(periods: int) -> Optimization:
    log, root = logging.getLogger("emhass"), Path(emhass.__file__).parent
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data/associations.csv"}
    config = await utils.build_config(paths, log, root / "data/config_defaults.json") | SETTINGS
    sections = utils.get_yaml_parse(await utils.build_params(paths, {"time_zone": "UTC"}, config, log), log)
    return Optimization(*sections, "unit_load_cost", "unit_prod_price", "profit", paths, log, num_timesteps=periods)


def main() -> None:
    given = pd.read_csv(sys.stdin).set_axis(pd.date_range("2026-05-12", periods=96, freq="15min", tz="UTC"))
    price_eur_kwh, pv_w = given["price_eur_mwh"] / 1000, given["pv_mw"] * 1000
    prices = pd.DataFrame({"unit_load_cost": price_eur_kwh, "unit_prod_price": price_eur_kwh})
    planner, times_s = asyncio.run(optimiser(len(given))), []
    for _ in range(21):
        start_s = time.perf_counter()
        plan = planner.perform_naive_mpc_optim(prices, pv_w, 0 * pv_w, len(given), soc_init=0.5, soc_final=0.5)
        times_s.append(time.perf_counter() - start_s)
    if not plan["P_batt"].abs().max() > 0:
        sys.exit("EMHASS did not use the battery, so the times do not compare")
    print(median(times_s[1:]))


if __name__ == "__main__":
    main()
