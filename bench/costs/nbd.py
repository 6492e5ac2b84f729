"""Four NBD exports against one. nbdkit limits each to the same rate, as a network would."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

from commands import BenchError
from measuring import in_turns, seconds_for
from peers import IMAGE_BYTES, Cowfs, started

from costs import MIB, Options, Rows, row

# Low enough that the limit, and not the processor, sets the pace.
RATE_MIB = 16


class OnExports(Cowfs):
    count = 1
    format_options = ("--replicas", "1")

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.sockets = [scratch / f"{number}.sock" for number in range(self.count)]
        self.devices = [f"nbd+unix:///?socket={socket}" for socket in self.sockets]
        self.servers: list[subprocess.Popen[bytes]] = []

    def format(self) -> None:
        for socket in self.sockets:
            words = ["nbdkit", "-f", "-U", str(socket), "--filter=rate", "memory", str(IMAGE_BYTES)]
            self.servers.append(subprocess.Popen([*words, f"rate={8 * RATE_MIB}M"]))
            while not socket.exists():
                if self.servers[-1].poll() is not None:
                    raise BenchError("nbdkit did not start")
                time.sleep(0.01)
        super().format()

    def clean_up(self) -> None:
        super().clean_up()
        for server, socket in zip(self.servers, self.sockets):
            server.kill()
            server.wait()
            socket.unlink(missing_ok=True)


class OnFourExports(OnExports):
    count = 4


def write(file: BinaryIO, chunks: int) -> None:
    chunk = os.urandom(MIB)
    for _ in range(chunks):
        file.write(chunk)
    file.flush()
    os.fsync(file.fileno())


def read(file: BinaryIO, chunks: int) -> None:
    for _ in range(chunks):
        if len(file.read(MIB)) != MIB:
            raise BenchError("the file is cut short")


def steady_rate(peer: OnExports, mode: str, work: Callable[[BinaryIO, int], None]) -> float:
    """nbdkit lets an idle export burst for two seconds, so the first half is not timed."""
    chunks = 3 * RATE_MIB * peer.count
    with (peer.mount_point / "file").open(mode) as file:
        work(file, chunks)
        return chunks / seconds_for(lambda: work(file, chunks))


def write_and_read(options: Options, kind: type[OnExports], reads: list[float], _: int) -> float:
    with started(kind, options.dir) as peer:
        written = steady_rate(peer, "wb", write)
        peer.make_cold()
        reads.append(steady_rate(peer, "rb", read))
        return written


def measure(options: Options) -> Rows:
    reads: tuple[list[float], list[float]] = ([], [])
    writes = in_turns(options.rounds, partial(write_and_read, options, OnFourExports, reads[0]),
                      partial(write_and_read, options, OnExports, reads[1]))
    yield row("sequential write over NBD: four, one", writes[0], writes[1], "MiB/s", ">= 3x")
    four, one = map(statistics.median, reads)
    yield row("sequential read over NBD: four, one", four, one, "MiB/s", ">= 3x")
