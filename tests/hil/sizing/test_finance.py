"""The finance against cases worked by hand, against NREL's SAM, and against its workbook in LibreOffice."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from pytest import approx

from controller.config.finance import FinanceSettings
from hil.sizing.finance import Asset, appraise, offers_eur_mw_year
from hil.sizing.investment import p90_eur_year, sensitivities
from hil.sizing.workbook import write_workbook
from tests.support import program

ASSET = Asset(1, 1, gain_eur_year=200_000, life_years=2, cell_cost_eur_kwh=60, import_mw=1, import_eur_mwh=100)
TERMS = FinanceSettings(
    years=3,
    capex_eur_kwh=100,
    capex_eur_kw=50,
    capex_eur_site=50_000,
    discount_pct=10,
    marketer_pct=10,
    grid_fee_eur_mw_year=1000,
    auxiliary_kw_per_mwh=1,
    capacity_payment_eur_mw_year=5000,
    income_path_pct=(100, 50),
    tax_pct=25,
    depreciation_years=2,
    debt_years=2,
    interest_pct=10,
    toll_eur_mw_year=110_000,
    floor_eur_mw_year=100_000,
    floor_fee_pct=20,
    contract_years=2,
)


def test_over_one_life_by_hand():
    """Over 2.5 years the mean health is 0.96, 0.88 and 0.82, and upkeep is 6,000 EUR a year."""
    terms = FinanceSettings(capex_eur_kwh=100, capex_eur_kw=50, discount_pct=10)
    found = appraise(terms, Asset(2, 2, 156_000, 2.5, cell_cost_eur_kwh=100))
    assert (found.capex_eur, found.payback_years) == (300_000, 2)
    assert found.npv_eur == approx(-300_000 + 143_760 / 1.1 + 131_280 / 1.21 + 60_960 / 1.331)


def test_every_item_by_hand():
    found = appraise(TERMS, ASSET)
    assert found.years.to_dict("list") == {
        "capacity_mwh": approx([1, 0.95, 0.85, 0.95]),
        "income_eur": approx([0, 176_000, 81_500, 90_500]),
        "opex_eur": approx([0, *[4000 + 1000 + 876.6] * 3]),
        "capex_eur": approx([200_000, 0, 0, 30_000]),  # the new cells have half their life left
        "tax_eur": approx([0, 70_123.4 / 4, 0, (54_623.4 - 24_376.6) / 4]),  # the second year's loss is carried on
        "cash_flow_eur": approx([-200_000, 152_592.55, 75_623.4, 47_061.7]),
        "debt_service_eur": approx([0, 152_592.55 / 2, 75_623.4 / 2, 0]),
        "equity_cash_flow_eur": approx([-99_390.411, 78_811.515, 37_811.7, 47_921.057]),
    }
    assert (found.debt_eur, found.least_cover_ratio) == approx((76_296.275 / 1.1 + 37_811.7 / 1.21, 2))
    assert found.npv_eur == approx(-200_000 + 152_592.55 / 1.1 + 75_623.4 / 1.21 + 47_061.7 / 1.331)
    for column, irr_pct in (("cash_flow_eur", found.irr_pct), ("equity_cash_flow_eur", found.equity_irr_pct)):
        assert found.years[column] @ (1 + irr_pct / 100) ** -np.arange(4) == approx(0, abs=1e-3)


def test_a_toll_and_a_floor_by_hand():
    toll, floor = (appraise(TERMS, ASSET, contract) for contract in ("toll", "floor"))
    assert toll.years["income_eur"].tolist() == approx([0, 115_000, 115_000, 90_500])
    assert floor.years["income_eur"].tolist() == approx([0, 105_000 + 0.8 * 71_000, 105_000, 90_500])
    assert toll.debt_eur == approx(0.7 * 200_000)  # the cap: its cover ratios alone would allow 140,460


@pytest.mark.parametrize(
    ("settings", "figures"),
    [
        ({"tax_pct": 30, "depreciation_years": 10}, {"npv_eur": 70_734.614, "irr_pct": 7.285656}),
        (
            {"debt_years": 10, "interest_pct": 5, "cover_ratio": 1.8},
            {"debt_eur": 2_537_795.99, "equity_irr_pct": 13.005885},
        ),
    ],
)
def test_against_sam(settings, figures):
    """From PySAM 7.1.1's Singleowner: the same yearly income through `ppa_price_input`, `om_fixed` 90,000, a custom
    depreciation schedule, debt sized by DSCR, and no inflation, incentives, fees or reserve accounts.

    No year makes a loss, since SAM refunds the tax on one at once, and we carry it forward.
    """
    terms = FinanceSettings(years=15, capex_eur_kwh=225, income_path_pct=(100, 90, 80, 75), **settings)
    found = appraise(terms, Asset(20, 10, 900_000, 15))
    assert {name: getattr(found, name) for name in figures} == approx(figures, rel=1e-5)


@pytest.mark.parametrize("gain_eur_year", [-5000, 0, 1500])
def test_what_never_pays_has_no_irr_no_payback_and_no_loan(gain_eur_year):
    found = appraise(FinanceSettings(capex_eur_kwh=100, debt_years=5), Asset(1, 1, gain_eur_year, 10))
    assert np.isnan([found.irr_pct, found.equity_irr_pct, found.payback_years]).all()
    assert found.debt_eur == 0


def test_the_npv_has_no_jump_where_cells_end_with_the_horizon():
    npvs = [appraise(TERMS, ASSET._replace(life_years=years)).npv_eur for years in (2.999, 3, 3.001)]
    assert np.ptp(npvs) < 100


def test_what_moves_the_npv_by_hand():
    terms = FinanceSettings(capex_eur_kwh=100, opex_pct=0, discount_pct=0)
    moves = sensitivities(terms, Asset(1, 1, 10_000, 10))  # it earns 90,000 in its life
    assert next(iter(moves)) == "Capital cost"
    assert moves == {
        "Capital cost": approx((20_000, -20_000)),
        "Gain": approx((-18_000, 18_000)),
        "Battery life": approx((-18_000, 18_000)),
    }


def test_p90_by_hand():
    def months(rates_eur_year):
        names = [f"{2024 + row // 12}-{row % 12 + 1:02}" for row in range(len(rates_eur_year))]
        return pd.DataFrame({"days": 365.25 / 12, "gain_eur": np.array(rates_eur_year) / 12}, names)

    assert np.isnan(p90_eur_year(months([500])))
    assert p90_eur_year(months([400, 500, 600])) == approx(500 - 1.28155 * 100 * (1 / 12 + 1 / 3) ** 0.5, rel=1e-5)
    assert p90_eur_year(months([400] * 12 + [600] * 12)) == approx(500 - 1.28155 * 141.421 * 1.5**0.5, rel=1e-5)


def test_the_workbook_gives_our_figures_in_libreoffice_also_after_changes(tmp_path):
    changes = {
        "as_written": {},
        "longer": {"years": 22, "life_years": 6.4, "debt_years": 9, "contract_years": 7, "capex_eur_kwh": 400},
        "one_life": {"years": None, "life_years": 7.3, "contract_years": None, "discount_pct": 5, "tax_pct": 40},
        "no_irr": {"gain_eur_year": 0, "capacity_payment_eur_mw_year": 0},
    }
    write_workbook("=1+1", TERMS, ASSET, tmp_path / "written.xlsx")
    for name, values in changes.items():
        book = load_workbook(tmp_path / "written.xlsx")
        for label, cell in book["Appraisal"].iter_rows(max_col=2):
            cell.value = values.get(label.value, cell.value)
        book.save(tmp_path / f"{name}.xlsx")
    command = [program("soffice"), f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    command += ["--convert-to", "xlsx", "--outdir", "done", *(f"{name}.xlsx" for name in changes)]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    for name, values in changes.items():
        sheets = pd.read_excel(tmp_path / f"done/{name}.xlsx", None, index_col=0)
        front = sheets["Appraisal"]
        assert front.index.name == "=1+1"
        terms = TERMS.model_copy(update=values)
        asset = ASSET._replace(**{key: value for key, value in values.items() if key in Asset._fields})
        for column, contract in enumerate(offers_eur_mw_year(terms)):
            ours = appraise(terms, asset, contract)
            for figure in ("npv_eur", "irr_pct", "debt_eur", "equity_irr_pct"):
                expected = "none" if np.isnan(value := getattr(ours, figure)) else approx(value, rel=1e-6)
                assert front.loc[figure].iloc[column] == expected, (name, contract, figure)
            theirs = sheets[contract][ours.years.columns][: len(ours.years)]
            assert theirs.to_numpy() == approx(ours.years.to_numpy(), abs=1e-4)
