"""Runs one command and prints what it cost as JSON: launch.py CORES LIMIT LINES COMMAND...

A child's peak resident memory starts at that of the process that forked it, so the harness,
which is large, starts every command through this script, which is small. With LINES above 0
the command's output is closed after that many lines, as `head` would.
"""

import json
import os
import signal
import sys
import time


def read_lines(descriptor: int, wanted: int) -> int:
    lines = 0
    while lines < wanted and (block := os.read(descriptor, 1 << 20)):
        lines += block.count(b"\n")
    return min(lines, wanted)


def main() -> None:
    cores, limit, wanted = int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
    command = sys.argv[4:]
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    reader, writer = os.pipe()
    output = [(os.POSIX_SPAWN_DUP2, writer if wanted else 2, 1)]

    start = time.perf_counter()
    child = os.posix_spawnp(command[0], command, os.environ, file_actions=output)
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
    signal.setitimer(signal.ITIMER_REAL, limit)
    os.close(writer)
    lines = read_lines(reader, wanted)
    lines_seconds = time.perf_counter() - start
    os.close(reader)
    _, status, usage = os.wait4(child, 0)
    seconds = time.perf_counter() - start
    time_left, _ = signal.setitimer(signal.ITIMER_REAL, 0)

    exit_code = os.waitstatus_to_exitcode(status)
    cost = {
        "exit_code": exit_code,
        "timed_out": time_left == 0 or exit_code == -signal.SIGALRM,
        "seconds": seconds,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_bytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
        "lines": lines,
        "lines_seconds": lines_seconds,
    }
    print(json.dumps(cost))


if __name__ == "__main__":
    main()
