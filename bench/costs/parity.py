"""The raw space that large files take with parity, on four data devices and two more."""

import json
import os

from commands import run
from peers import started
from pools import CowfsPool

from costs import MIB, Options, Rows, row

FILES = 4
FILE_MIB = 128


class FourAndTwo(CowfsPool):
    count = 6
    format_options = ("--parity=2",)


def allocated(peer: FourAndTwo) -> int:
    return sum(image.stat().st_blocks * 512 for image in peer.images)


def measure(options: Options) -> Rows:
    """Both figures include the tree nodes, but not the journals, which format sets aside."""
    chunks = max(FILE_MIB // options.shrink, 1)
    with started(FourAndTwo, options.dir) as peer:
        when_empty = allocated(peer)
        for number in range(FILES):
            with (peer.mount_point / str(number)).open("wb") as file:
                for _ in range(chunks):
                    file.write(os.urandom(MIB))
        run(peer.binary, "sync", "--reclaim", peer.mount_point)
        status = json.loads(run(peer.binary, "status", "--json", peer.mount_point))
        used = sum(device["used"] for device in status["devices"])
        growth = allocated(peer) - when_empty
    for what, raw in (("used on the devices", used), ("growth of the images", growth)):
        yield row(f"large files, 4+2 parity: {what}, data", raw / MIB, FILES * chunks, "MiB",
                  "<= 1.6x")
