"""The examples for monitoring, against Prometheus itself."""

import asyncio
import json
import re
import subprocess
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version

import aiohttp
from pytest import approx

from controller.config.service import HttpSettings
from controller.series import Series
from controller.times import HOUR_S, iso
from hil.rigs.programs import free_port
from tests.support import ROOT, program
from tests.support.steady_bench import START_S, command, commit, steady_bench

EXAMPLES = ROOT / "examples"
RULES = (EXAMPLES / "prometheus-alerts.yml").read_text()


def test_promtool_passes_the_settings_the_rules_and_their_tests():
    for arguments in (("check", "config", "prometheus.yml"), ("test", "rules", "prometheus-alerts-test.yml")):
        done = subprocess.run([program("promtool"), *arguments], cwd=EXAMPLES, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    tested = re.findall(r"alertname: (\w+)", (EXAMPLES / "prometheus-alerts-test.yml").read_text())
    assert set(tested) == set(re.findall(r"alert: (\w+)", RULES))


@asynccontextmanager
async def prometheus(folder, ports):
    """With the examples, but for their waits. It yields a function that waits until a query has so many results."""
    settings = (EXAMPLES / "prometheus.yml").read_text().replace("15s", "1s")
    targets = json.dumps([f"127.0.0.1:{port}" for port in ports])
    (folder / "prometheus.yml").write_text(settings.replace('["127.0.0.1:8080"]', targets))
    (folder / "prometheus-alerts.yml").write_text(re.sub(r"for: \w+", "for: 0s", RULES))
    address = f"127.0.0.1:{free_port()}"
    options = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"

    async def results(query, count=1):
        async with asyncio.timeout(60):
            while True:
                with suppress(aiohttp.ClientError):
                    async with client.get(f"http://{address}/api/v1/query", params={"query": query}) as response:
                        answer = await response.json()
                    assert response.status != 400, answer
                    if len(found := answer.get("data", {}).get("result", [])) >= count:
                        return [(each["metric"], float(each["value"][1])) for each in found]
                await asyncio.sleep(0.2)

    with subprocess.Popen([program("prometheus"), *options], cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            async with aiohttp.ClientSession() as client:
                yield results
        finally:
            process.kill()


async def test_the_dashboard_has_data_for_two_sites_and_a_stopped_daemon_fires_an_alert(tmp_path):
    ports, trip = (free_port(), free_port()), {"kind": "trip", "device": "battery", "at_s": 240}
    async with (
        steady_bench(tmp_path / "a", {"site.name": "a"}, http=HttpSettings(port=ports[0])) as a,
        steady_bench(tmp_path / "b", {"site.name": "b"}, [trip], http=HttpSettings(port=ports[1])) as b,
    ):
        for bench in a, b:
            bench.daemon.recent.add_market("day_ahead", Series.of([START_S], HOUR_S, [100.0]), START_S)
            await commit(bench, 5.0)
            await bench.run_for(360)
        await command(b, "alarm", key="device_fault", shelve_until=iso(START_S + HOUR_S))
        async with prometheus(tmp_path, ports) as results:
            for panel in json.loads((EXAMPLES / "grafana-dashboard.json").read_text())["panels"]:
                for target in panel["targets"]:
                    query = target["expr"].replace("$site", ".+").replace("$__range", "1h")
                    assert await results(f"count by (site) ({query})", 2)
            for name in set(re.findall(r"firmsun_\w+", RULES)):
                assert await results(name)

            async def of_a(name):
                return [value for _, value in await results(f'{{__name__="firmsun_{name}", site="a"}}')]

            assert sorted(await of_a("device_power_mw")) == approx([1, 4], abs=0.02)
            totals = [
                *await of_a("exported_mwh_total"),
                *await of_a("discharged_mwh_total"),
                *await of_a("device_soc_pct"),
            ]
            assert totals == approx([0.5, 0.1, 50 - 1 / 0.95], abs=0.02)
            assert await results(f'firmsun_build_info{{version="{version("firmsun")}"}}')
            paged = await results('ALERTS{alertname="FirmsunAlarm"}')
            assert [labels["alarm"] for labels, _ in paged] == ["safe_state"]

            await a.stop()
            [(labels, _)] = await results('ALERTS{alertname="FirmsunDown", alertstate="firing"}')
            assert labels["instance"] == f"127.0.0.1:{ports[0]}"
