"""Comparing a case with its counterpart, by taking turns in one run."""

import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path

from peers import Peer


def seconds_for(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(rounds: int, *trials: Callable[[int], float]) -> list[float]:
    """The median of each trial, which is given the number of the round."""
    results: list[list[float]] = [[] for _ in trials]
    for number in range(rounds):
        for index in range(len(trials)):
            index = (index + number) % len(trials)
            results[index].append(trials[index](number))
    return [statistics.median(result) for result in results]


def used_bytes(peer: Peer) -> int:
    """After a remount, so that all has reached the device."""
    peer.make_cold()
    status = os.statvfs(peer.mount_point)
    return (status.f_blocks - status.f_bfree) * status.f_frsize


def read_through(path: Path) -> None:
    with path.open("rb", buffering=0) as file:
        while file.read(1 << 20):
            pass
