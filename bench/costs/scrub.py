"""A scrub of two replicas, against reading the used space of both images raw and side by side."""

import errno
import json
import mmap
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from commands import BenchError, run
from loads import LOADS
from measuring import in_turns, seconds_for
from peers import started
from pools import CowfsPool

from costs import MIB, Options, Rows, row

TRANSFER_BYTES = 4 * MIB


def written_ranges(fd: int) -> Iterator[tuple[int, int]]:
    end = 0
    while True:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            return
        end = os.lseek(fd, start, os.SEEK_HOLE)
        yield start, end


def read_raw(image: Path) -> int:
    """With direct I/O, as cowfs does it. Holes would cost nothing, so they are left out."""
    fd = os.open(image, os.O_RDONLY | os.O_DIRECT)
    buffer = memoryview(mmap.mmap(-1, TRANSFER_BYTES))
    try:
        return sum(
            os.preadv(fd, [buffer[: min(end - at, TRANSFER_BYTES)]], at)
            for start, end in written_ranges(fd)
            for at in range(start, end, TRANSFER_BYTES)
        )
    finally:
        os.close(fd)


def raw_rate(peer: CowfsPool, _round: int) -> float:
    sizes: list[int] = []
    with ThreadPoolExecutor(peer.count) as readers:
        seconds = seconds_for(lambda: sizes.extend(readers.map(read_raw, peer.images)))
    return sum(sizes) / MIB / seconds


def scrub_rate(peer: CowfsPool, _round: int) -> float:
    printed: list[str] = []
    peer.make_cold()
    command = (peer.binary, "scrub", "--json", peer.mount_point)
    seconds = seconds_for(lambda: printed.append(run(*command, timeout=1800)))
    checked: int = json.loads(printed[0])["checked"]
    if checked < peer.count * sum(path.stat().st_size for path in peer.mount_point.iterdir()):
        raise BenchError(f"the scrub checked only {checked} bytes")
    return checked / MIB / seconds


def measure(options: Options) -> Rows:
    with started(CowfsPool, options.dir) as peer:
        LOADS["seq-write"].measure(peer, options.shrink)
        scrub, raw = in_turns(options.rounds, partial(scrub_rate, peer), partial(raw_rate, peer))
    yield row("two replicas: scrub, reading the used space raw", scrub, raw, "MiB/s", ">= 0.8x")
