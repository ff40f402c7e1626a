"""mbpoll as the marketer's box, against `firmsun run` in real time."""

import asyncio
import subprocess
import sys
import time

from pytest import approx

from hil.rigs.daemon_process import BRISK, PV_MW, Rig
from hil.rigs.programs import free_port
from hil.rigs.waiting import until
from tests.support import program


async def test_mbpoll_sets_a_limit_that_outlasts_kill_9_and_lapses(tmp_path):
    port = free_port()

    async def mbpoll(register, *values):
        command = [program("mbpoll"), *f"-1 -0 -a 10 -t 4:float -o 10 -p {port} -r {register} 127.0.0.1".split()]
        return await asyncio.to_thread(subprocess.run, [*command, *values], capture_output=True, text=True)

    async with Rig(tmp_path, BRISK | {"remote_control": [{"port": port, "valid_s": 8}]}) as rig:
        rig.start()
        await rig.status_when(lambda status: status.controlling)
        assert "Illegal data value" in (await mbpoll(5000, "300")).stderr
        written_s = time.time()
        assert (await mbpoll(5000, "30")).returncode == 0
        await until(lambda: rig.simulator.truth().grid_mw == approx(3.0, abs=0.05))
        assert "[4]: \t30\n" in (await mbpoll(4)).stdout
        [limit] = (await rig.status_when(bool)).export_limits

        rig.kill()
        rig.start()
        status = await rig.status_when(lambda status: status.controlling)
        assert status.export_limits == ((limit,) if status.time < limit.until else ())
        await until(lambda: rig.simulator.truth().grid_mw == approx(PV_MW, abs=0.05))
        assert time.time() >= limit.until.timestamp() >= written_s + 8


def test_a_daemon_without_it_does_not_import_it():
    code = "import sys, controller.service.main; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "controller.remote.interface" in modules and "controller.remote.modbus" not in modules
