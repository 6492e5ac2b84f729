"""What FUSE alone must cost: the requests that a program waits for, and the least one takes."""

import os
from pathlib import Path

from commands import BenchError, run
from measuring import seconds_for
from peers import Nullfs, Peer, started

EVENT = "fuse:fuse_request_send"
# Opcodes, from linux/fuse.h.
KINDS = dict(lookup=1, getattr=3, setattr=4, open=14, read=15, write=16, getxattr=22)
# FORGET, RELEASE, RELEASEDIR and BATCH_FORGET, which nobody waits for, and the IOCTL of cowfs sync.
NOT_COUNTED = (2, 18, 29, 42, 39)
PROBES = 20_000


def count_requests(peer: Peer, *command: str | Path, timeout: float) -> dict[str, int]:
    """Has the kernel count those that the command and its children send, by kind and in "all"."""
    device = peer.mount_point.stat().st_dev
    connection = os.major(device) << 20 | os.minor(device)
    filters = {kind: f"opcode == {opcode}" for kind, opcode in KINDS.items()}
    filters["all"] = " && ".join(f"opcode != {opcode}" for opcode in NOT_COUNTED)
    events = []
    for condition in filters.values():
        events += ["--event", EVENT, "--filter", f"connection == {connection} && {condition}"]
    output = run("perf", "stat", "--field-separator=,", *events, "--", *command, timeout=timeout)
    counts = [line.split(",")[0] for line in output.splitlines() if f",{EVENT}," in line]
    if len(counts) != len(filters) or not all(map(str.isdigit, counts)):
        raise BenchError(f"perf could not count {EVENT}: {output[-500:]}")
    return dict(zip(filters, map(int, counts)))


def statfs_seconds(path: Path) -> float:
    directory = os.open(path, os.O_RDONLY)
    try:
        return seconds_for(lambda: list(map(os.fstatvfs, [directory] * PROBES))) / PROBES
    finally:
        os.close(directory)


def round_trip_seconds(scratch: Path) -> float:
    """A statfs is never cached, and carries next to nothing. One of /proc is the call alone."""
    with started(Nullfs, scratch) as peer:
        return statfs_seconds(peer.mount_point) - statfs_seconds(Path("/proc"))
