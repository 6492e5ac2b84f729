"""Writing data that has no duplicates, with in-band dedup on and off."""

from functools import partial

from commands import BenchError, run
from loads import LOADS
from measuring import in_turns, used_bytes
from peers import Cowfs, started

from costs import Options, Rows, row


def write_unique(options: Options, dedup: str, _round: int) -> float:
    with started(Cowfs, options.dir) as peer:
        run(Cowfs.binary, "set", peer.mount_point, f"dedup={dedup}")
        rate = LOADS["seq-write"].measure(peer, options.shrink)
        if used_bytes(peer) < sum(file.stat().st_size for file in peer.mount_point.iterdir()):
            raise BenchError("the data was not unique")
        return rate


def measure(options: Options) -> Rows:
    on, off = in_turns(options.rounds, *(partial(write_unique, options, d) for d in ("on", "off")))
    yield row("writing unique data: dedup on, off", on, off, "MiB/s", ">= 0.7x")
