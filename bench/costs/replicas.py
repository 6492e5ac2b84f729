"""Two replicas on two images, against btrfs raid1 on the same."""

import statistics
from functools import partial

from loads import LOADS
from measuring import in_turns
from peers import Peer, started
from pools import BtrfsRaid1, CowfsPool

from costs import Options, Rows, row


def write_and_read(options: Options, kind: type[Peer], reads: list[float], _round: int) -> float:
    with started(kind, options.dir) as peer:
        written = LOADS["seq-write"].measure(peer, options.shrink)
        reads.append(LOADS["seq-read"].measure(peer, options.shrink))
        return written


def measure(options: Options) -> Rows:
    reads: tuple[list[float], list[float]] = ([], [])
    ours, theirs = in_turns(options.rounds, partial(write_and_read, options, CowfsPool, reads[0]),
                            partial(write_and_read, options, BtrfsRaid1, reads[1]))
    yield row("sequential write, two replicas: cowfs, btrfs raid1", ours, theirs, "MiB/s", ">= 1x")
    ours, theirs = map(statistics.median, reads)
    yield row("sequential read, two replicas: cowfs, btrfs raid1", ours, theirs, "MiB/s", "")
