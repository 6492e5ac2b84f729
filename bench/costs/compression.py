"""A tar of source code against btrfs, which needs root, and data that does not compress."""

import tempfile
from functools import partial
from pathlib import Path

from commands import run
from loads import LOADS
from measuring import in_turns, seconds_for, used_bytes
from peers import Btrfs, Peer, started

from costs import MIB, Options, Rows, cowfs_with, row


class CompressingBtrfs(Btrfs):
    def mount(self) -> None:
        run("mount", "-t", "btrfs", "-o", "compress=zstd", self.loop, self.mount_point)


def time_tar(options: Options, kind: type[Peer], tar: Path, taken: list[int], _round: int) -> float:
    with started(kind, options.dir) as peer:
        before = used_bytes(peer)
        copy = ("dd", f"if={tar}", f"of={peer.mount_point / 'tar'}", "bs=1M", "conv=fsync")
        seconds = seconds_for(lambda: run(*copy))
        taken.append(used_bytes(peer) - before)
        run("cmp", tar, peer.mount_point / "tar")
        return seconds


def source_code(options: Options) -> Rows:
    ours: list[int] = []
    theirs: list[int] = []
    with tempfile.TemporaryDirectory(prefix="cowfs-bench.", dir=options.dir) as scratch:
        tar = Path(scratch) / "source.tar"
        run("tar", "--create", "--sort=name", "--file", tar, "--directory", options.source, ".")
        run("sync", tar)
        size = tar.stat().st_size / MIB
        times = in_turns(options.rounds,
                         partial(time_tar, options, cowfs_with("--compression", "zstd"), tar, ours),
                         partial(time_tar, options, CompressingBtrfs, tar, theirs))
    work = f"a tar of {size:.0f} MiB with zstd"
    yield row(f"{work}, space: cowfs, btrfs", max(ours) / MIB, min(theirs) / MIB, "MiB", "<= 1x")
    yield row(f"{work}, writing: cowfs, btrfs", size / times[0], size / times[1], "MiB/s", ">= 1x")


def write_random(options: Options, compression: str, _round: int) -> float:
    with started(cowfs_with("--compression", compression), options.dir) as peer:
        return LOADS["seq-write"].measure(peer, options.shrink)


def measure(options: Options) -> Rows:
    yield from source_code(options)
    kinds = ("none", "lz4", "zstd")
    plain, *rates = in_turns(options.rounds, *(partial(write_random, options, k) for k in kinds))
    for kind, rate in zip(kinds[1:], rates):
        yield row(f"writing incompressible data: {kind}, none", rate, plain, "MiB/s", ">= 0.9x")
