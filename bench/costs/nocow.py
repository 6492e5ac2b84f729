"""Random overwrites with and without nocow, and then reading the file from end to end."""

import os
import random
import statistics
from functools import partial
from pathlib import Path

from commands import run
from measuring import in_turns, read_through, seconds_for
from peers import Cowfs, started

from costs import MIB, Options, Rows, row

BLOCK = 4096
MODES = ("off", "on", "inplace")


def overwrite(path: Path, count: int, per_fsync: int) -> float:
    """Returns writes per second."""
    offsets = random.Random(count).choices(range(0, path.stat().st_size, BLOCK), k=count)
    block = os.urandom(BLOCK)

    def work() -> None:
        with path.open("r+b", buffering=0) as file:
            for number, offset in enumerate(offsets, 1):
                os.pwrite(file.fileno(), block, offset)
                if number % per_fsync == 0 or number == count:
                    os.fdatasync(file.fileno())

    return count / seconds_for(work)


def trial(options: Options, mode: str, found: list[list[float]], _round: int) -> float:
    size = max(256 // options.shrink, 1)
    with started(Cowfs, options.dir) as peer:
        path = peer.mount_point / "database"
        run(Cowfs.binary, "set", peer.mount_point, f"nocow={mode}")
        run("dd", "if=/dev/urandom", f"of={path}", "bs=1M", f"count={size}", "conv=fsync")
        synced = overwrite(path, max(2000 // options.shrink, 1), 1)
        run(Cowfs.binary, "snapshot", "create", path)
        after_snapshot = overwrite(path, size * MIB // BLOCK // 2, 256)
        peer.make_cold()
        found.append([synced, after_snapshot, size / seconds_for(lambda: read_through(path))])
    return synced


def measure(options: Options) -> Rows:
    found: dict[str, list[list[float]]] = {mode: [] for mode in MODES}
    in_turns(options.rounds, *(partial(trial, options, mode, found[mode]) for mode in MODES))
    works = (("4 KiB overwrites, each synced", "/s"), ("overwrites after a snapshot", "/s"),
             ("reading the file after those", "MiB/s"))
    for index, (work, unit) in enumerate(works):
        rates = {mode: statistics.median(one[index] for one in found[mode]) for mode in MODES}
        for mode in MODES[1:]:
            yield row(f"{work}: nocow={mode}, off", rates[mode], rates["off"], unit, "")
