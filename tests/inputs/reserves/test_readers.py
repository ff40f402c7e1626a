import pytest

from controller.errors import InputError
from controller.inputs.reserves import read_activation, read_frequency, read_reserve_prices
from controller.times import iso
from tests.support import shared
from tests.support.reserves import reserve_site

SITE = reserve_site({"site.timezone": "Europe/Berlin"})
OVERVIEW = "data/reserves/formats/RESULT_OVERVIEW_CAPACITY_MARKET_{0}_{1}_{1}.xlsx"


@pytest.fixture
def file(tmp_path):
    def written(*lines):
        (tmp_path / "given.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "given.csv"

    return written


def test_the_publishers_workbooks():
    fcr = read_reserve_prices(shared(OVERVIEW.format("FCR", "2023-10-24")), "fcr", SITE)
    assert (len(fcr), iso(fcr.start_s[0]), fcr.values[0]) == (6, "2023-10-23T22:00:00Z", pytest.approx(52.95 / 4))
    afrr = shared(OVERVIEW.format("aFRR", "2025-05-01"))
    assert read_reserve_prices(afrr, "afrr_up", SITE).values[0] == 5.07
    down = read_reserve_prices(afrr, "afrr_down", SITE)
    second_copy = read_reserve_prices(shared("data/reserves/de_afrr_down.csv.gz"), "afrr_down", SITE)
    assert down.same_as(second_copy.between(down.start_s[0], down.end_s[-1]))
    with pytest.raises(InputError, match="no results of fcr"):
        read_reserve_prices(afrr, "fcr", SITE)


def test_the_system_operators_activation_is_a_share_of_all_that_it_holds():
    share = read_activation(
        shared("data/reserves/formats/netztransparenz_afrr_activated_operational_2025-05-01.csv"), SITE
    )
    assert (len(share), iso(share.start_s[0])) == (96, "2025-04-30T22:00:00Z")
    assert share.values[0] == pytest.approx((12.036 - 9.848) / 1900)


def test_the_marginal_price_is_read_and_never_the_mean(file):
    given = file("time,duration_s,mean_eur_mw_h,price_eur_mw_h", "2025-04-30T22:00:00Z,14400,3.8,5.07")
    assert read_reserve_prices(given, "afrr_up", SITE).values.tolist() == [5.07]


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("mean_eur_mw_h", "2025-04-30T22:00:00Z,14400,5", "needs one column with a marginal price"),
        ("price_eur_mwh", "2025-04-30T22:00:00Z,14400,5", "needs one column with a marginal price"),
        ("price_eur_mw_h", "2025-05-01T00:00:00Z,14400,5", "no block of 4 hours"),
        ("price_eur_mw_h", "2025-04-30T22:00:00Z,14400,-5", "has -5 EUR/MW/h at 2025-04-30T22:00:00Z"),
        ("price_gbp_mw_h", "2025-04-30T22:00:00Z,14400,5", "euros only"),
    ],
)
def test_bad_prices_are_refused(file, header, row, cause):
    with pytest.raises(InputError, match=rf"given\.csv: .*{cause}"):
        read_reserve_prices(file(f"time,duration_s,{header}", row), "afrr_up", SITE)


@pytest.mark.parametrize(("header", "value"), [("setpoint_mw", -950), ("share", -0.5), ("activation_pct", -50)])
def test_an_activation_in_any_unit(file, header, value):
    given = file(f"time,{header}", f"2025-05-01T00:00:00Z,{value}", "2025-05-01T00:00:01Z,0")
    assert read_activation(given, SITE).values.tolist() == [-0.5, 0]


@pytest.mark.parametrize(("read", "header"), [(read_activation, "share"), (read_frequency, "frequency_hz")])
def test_an_impossible_signal_is_refused(file, read, header):
    with pytest.raises(InputError, match=r"has 60 .* at 2025-05-01T00:00:00Z, outside"):
        read(file(f"time,{header}", "2025-05-01T00:00:00Z,60", "2025-05-01T00:00:01Z,60"), SITE)
