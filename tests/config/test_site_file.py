import pytest

from controller.config import load_site
from controller.errors import InputError
from hil.rigs.cases import SITE_TOML
from tests.support import run


@pytest.fixture
def path(tmp_path):
    (tmp_path / "site.toml").write_text(SITE_TOML)
    return tmp_path / "site.toml"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_mwh", "capacity_mw", "unknown key battery.capacity_mw: did you mean capacity_mwh?"),
        ("[battery]", "[batery]", "unknown key batery: did you mean battery?"),
        (
            "[market]",
            '[[pv.devices]]\nhost = "a"\nprot = 1\n[market]',
            "unknown key pv.devices[1].prot: did you mean port?",
        ),
        ("power_mw = 10.0", "", "battery.power_mw is missing"),
        ("power_mw = 10.0", "power_mw = -1", "battery.power_mw: should be greater than or equal to 0"),
        ("power_mw = 10.0", "power_mw = nan", "battery.power_mw: should be a finite number"),
        ("power_mw = 10.0", "power_mw = true", "battery.power_mw: should be a number"),
        ("soc_max_pct = 100.0", "soc_max_pct = 40", "battery: soc_ref_pct must lie between"),
        ("mibel-6", "mibel6", "market.calendar: unknown calendar 'mibel6': did you mean mibel-6?"),
        ("[pv]", 'timezone = "Madrid"\n[pv]', "site.timezone: unknown time zone"),
        (
            "[pv]",
            '[control]\nstrategy = "revenu"\n[pv]',
            "control.strategy: unknown name 'revenu': did you mean revenue?",
        ),
        ("latitude = 40.0", "latitude = 40,0", "(at line 4, column 14)"),
    ],
)
def test_a_wrong_file_is_named_with_its_key_and_cause(path, old, new, message):
    path.write_text(SITE_TOML.replace(old, new))
    with pytest.raises(InputError) as caught:
        load_site(path)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(path, encoding):
    path.write_bytes(SITE_TOML.replace("test", "Almería").replace("\n", "\r\n").encode(encoding))
    assert load_site(path).site.name == "Almería"


def test_assignments_take_numbers_flags_and_bare_words(path):
    site = load_site(path, ["battery.capacity_mwh=5", "site.grid_charging=true", "control.solver=ecos"])
    assert (site.battery.capacity_mwh, site.site.grid_charging, site.control.solver) == (5, True, "ecos")


def test_the_state_folder_is_beside_the_file_unless_systemd_gives_one(path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    assert load_site(path).site.state_dir == path.parent / "state"
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/firmsun")
    assert str(load_site(path).site.state_dir) == "/var/lib/firmsun"


def test_init_writes_a_valid_file_and_never_overwrites_one(tmp_path):
    path = tmp_path / "Peña #2+.toml"
    assert run("firmsun", "init", path).returncode == 0
    assert load_site(path, ["mqtt.port=1883"]).site.name == "Peña-2-"
    market = load_site(path).market
    assert (market.calendar, market.commitment) == ("mibel-2025", "schedule")
    path.write_text("mine")
    assert (run("firmsun", "init", path).returncode, path.read_text()) == (2, "mine")


def test_check_shows_the_next_gates(path):
    done = run("firmsun", "check", path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("intraday-") == pytest.approx(6, abs=1)  # a day of 23 or 25 hours has one more or less


def test_check_gives_one_message_and_status_2(path):
    path.write_text(SITE_TOML.replace("rated_mw", "rated_kw"))
    done = run("firmsun", "check", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {path}: unknown key pv.rated_kw: did you mean rated_mw?\n"


@pytest.mark.parametrize(("feed", "warned"), [("", True), ('[feeds]\ninbox = "feeds"', False)])
def test_check_warns_of_a_market_strategy_without_prices(path, feed, warned):
    path.write_text(f'{SITE_TOML}[control]\nstrategy = "revenue"\n{feed}')
    done = run("firmsun", "check", path)
    assert (done.returncode, "revenue needs prices" in done.stderr) == (0, warned)


def test_a_severity_for_an_alarm_that_cannot_be_raised_is_refused(path):
    assert load_site(path, ['alarms.severity={"feed/omie" = "critical", in_doubt = "warning"}']).alarms.severity
    with pytest.raises(InputError, match=r"site\.toml.*alarms\.severity.*devicedown.*did you mean device_down"):
        load_site(path, ['alarms.severity={devicedown = "critical"}'])
