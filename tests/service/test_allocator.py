import platform
import subprocess
import sys

import pytest

# A small block behind a large one would pin it in the heap. Freeing a huge one first is what sends it there.
SCRIPT = """
import ctypes, pathlib, sys
from controller.service.process import return_freed_memory

if sys.argv[1] == "tuned":
    return_freed_memory()
bytearray(16 * 2**20)
large, small = ctypes.create_string_buffer(2**21), bytearray(100_000)
address = ctypes.addressof(large)
del large
spans = [line.split()[0].split("-") for line in pathlib.Path("/proc/self/maps").read_text().splitlines()]
print("kept" if any(int(start, 16) <= address < int(end, 16) for start, end in spans) else "returned")
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")
@pytest.mark.parametrize(("allocator", "fate"), [("tuned", "returned"), ("untuned", "kept")])
def test_a_large_freed_block_goes_back_to_the_system_once_tuned(allocator, fate):
    assert subprocess.check_output([sys.executable, "-c", SCRIPT, allocator], text=True).strip() == fate
