"""Creating files under three quotas and 1,000 snapshots, against neither."""

import os
from functools import partial

from commands import run
from loads import LOADS
from measuring import in_turns
from peers import Cowfs, started

from costs import Options, Rows, row


def create_files(options: Options, burdened: bool, _round: int) -> float:
    with started(Cowfs, options.dir) as peer:
        root = peer.mount_point
        if burdened:
            for owner in ([], ["--user", str(os.getuid())], ["--group", str(os.getgid())]):
                run(Cowfs.binary, "quota", "set", root, *owner, "--bytes=1T", "--inodes=100000000")
        # Each snapshot gets a version of its own of every counter.
        for number in range(1000 // options.shrink):
            (root / f"before-{number}").write_bytes(b"x")
            if burdened:
                run(Cowfs.binary, "snapshot", "create", root, f"s{number}")
        peer.sync()
        return LOADS["create"].measure(peer, options.shrink)


def measure(options: Options) -> Rows:
    case, plain = in_turns(options.rounds,
                           *(partial(create_files, options, burdened) for burdened in (True, False)))
    yield row("creating files: quotas and 1,000 snapshots, neither", case, plain, "files/s", ">= 0.9x")
