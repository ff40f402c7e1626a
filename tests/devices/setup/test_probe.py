"""`probe`, and the look that `check` takes."""

import asyncio
import json

import pytest

from controller.devices.setup.survey import check_devices
from controller.errors import InputError
from tests.support import shared
from tests.support.devices.commands import firmsun, site_file
from tests.support.devices.foreign import SOC_713, Image, battery, foreign_rig, inverter, served
from tests.support.devices.rig import devices, simulated

# As the images' publisher decodes them: manufacturer, W, Hz, rating, limit, whether it is enabled, SOC.
IMAGES = {
    "fimer_pvs_2024-07-22": ("fimer", 141380, 49.99, 185000, 100, False, None),
    "sma_sb36_2023-08-10": ("sma", 1080, 49.98, 3680, 0, True, None),
    "sma_sb36_2025-05-18": ("sma", 3680, 49.99, 3680, 0, True, None),
    "sma_sb36_2025-06-08_night": ("sma", None, None, 3680, 0, True, None),
    "dersec_emulator_700": ("der", 9800, 60.01, 10000, 100, False, 0),
}


@pytest.mark.parametrize("name", IMAGES)
async def test_images_of_real_devices_are_read_and_never_written(name):
    source = json.loads(shared(f"data/devices/{name}.json").read_text())
    image = Image(source["base"], source["registers"])
    async with served({126: image}) as port:
        found = json.loads((await firmsun("probe", f"127.0.0.1:{port}", "--unit", 126, "--json")).stdout)
    maker, *values = IMAGES[name]
    assert [
        found[key] for key in ("power_w", "frequency_hz", "rated_w", "limit_pct", "limit_enabled", "soc_pct")
    ] == values
    assert maker in found["manufacturer"].lower() and found["model"]
    assert found["models"] == [model for model, _, _ in source["chain_id_address_length"]]
    assert not image.writes


@pytest.mark.parametrize(
    ("name", "limit_words"), [("fimer_pvs_2024-07-22", (40233, [500])), ("sma_sb36_2025-05-18", (40348, [5000]))]
)
async def test_images_of_real_inverters_take_a_limit_of_half_their_rating(name, limit_words):
    source, rated_mw = json.loads(shared(f"data/devices/{name}.json").read_text()), IMAGES[name][3] / 1e6
    image = Image(source["base"], source["registers"])
    settings = {"pv.rated_mw": rated_mw, "site.export_limit_mw": rated_mw / 2, "battery.capacity_mwh": 0}
    async with foreign_rig({"pv": image}, settings=settings) as rig:
        await rig.run_to(20)
        assert (image.writes[0], rig.raised) == (limit_words, set())


async def test_a_site_is_probed_device_by_device_and_a_dead_one_is_named(tmp_path):
    async with simulated({"kind": "refuse", "device": "meter"}, settings={"meter.devices": devices()}) as rig:
        as_json, as_text = [await firmsun("probe", site_file(tmp_path, rig.site), *more) for more in (["--json"], [])]
        assert rig.truth().writes == 0
    found = [(each["name"], each["power_w"], each["soc_pct"]) for each in json.loads(as_json.stdout)]
    assert found == [("pv1", 6e6, None), ("battery1", 0, 50), ("meter1", None, None)]
    assert (as_text.exit_code, as_text.stderr) == (1, "error: could not read meter1\n")
    assert "6,000,000" in as_text.stdout and "cannot connect" in as_text.stdout


async def test_a_device_without_sunspec_gets_one_clear_message():
    async with served({1: Image(0, [7] * 10)}) as port:
        result = await firmsun("probe", f"127.0.0.1:{port}")
    assert (result.exit_code, result.stdout) == (1, "") and "no SunSpec marker" in result.stderr


@pytest.mark.parametrize("target", ["localhost:http", "localhost:70000", ":502", "absent.toml"])
async def test_a_wrong_target_is_bad_input(target):
    assert isinstance((await firmsun("probe", target)).exception, InputError)


async def test_check_names_what_cannot_fail_safe_and_ratings_that_do_not_add_up():
    pv, storage = inverter(), battery({713: SOC_713, 704: {"WSet_SF": 0, "WSetEna": 0, "WSet": 0}})
    async with foreign_rig({"pv": pv, "battery": storage}, settings={"pv.rated_mw": 12}) as rig:
        warnings = "\n".join(await asyncio.to_thread(check_devices, rig.site))
    assert "unit 127 cannot fail safe: it has no revert timer" in warnings
    assert "unit 126 has no revert value" in warnings
    assert "pv.rated_mw is 12, but its devices add up to 10" in warnings
    assert not pv.writes and not storage.writes
