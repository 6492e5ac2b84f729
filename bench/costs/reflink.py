"""Plain `cp` of a 4 GiB file, against copying its bytes. Both end with a sync."""

import os
from functools import partial

from commands import run
from measuring import in_turns, seconds_for, used_bytes
from peers import Cowfs, started

from costs import MIB, Options, Rows, row


class LargeCowfs(Cowfs):
    image_bytes = 16 << 30


def time_copy(options: Options, reflink: str, added: list[int], number: int) -> float:
    """On a new file each time, since its first copy costs the most."""
    with started(LargeCowfs, options.dir) as peer:
        source, piece = peer.mount_point / "source", os.urandom(MIB)
        with source.open("wb", buffering=0) as file:
            for _ in range(4096 // options.shrink):
                file.write(piece)
        before = used_bytes(peer)

        def copy() -> None:
            run("cp", f"--reflink={reflink}", source, peer.mount_point / "copy", timeout=1800)
            peer.sync()

        seconds = seconds_for(copy)
        added.append(used_bytes(peer) - before)
        if reflink == "auto" and number == 0:
            run("cmp", source, peer.mount_point / "copy", timeout=1800)
        return seconds


def measure(options: Options) -> Rows:
    size = 4096 // options.shrink
    added: list[int] = []
    shared, copied = in_turns(options.rounds, partial(time_copy, options, "auto", added),
                              partial(time_copy, options, "never", []))
    yield row("cp of 4 GiB: shared, byte by byte", size / shared, size / copied, "MiB/s", ">= 20x")
    yield row("cp of 4 GiB: space added, size", max(added) / MIB, size, "MiB", "< 0.005x")
