"""What both the tests and the benchmarks set up: generated cases, a broker, the daemon and its status page.

`daemon_process` needs psutil, from the extra `dev`.
"""
