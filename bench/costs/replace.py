"""Replacing a mirror: the same data on far larger devices, and more data on the same."""

import os
from functools import partial
from pathlib import Path

from commands import run
from measuring import in_turns, seconds_for
from peers import Cowfs, started

from costs import MIB, Options, Rows, row

DATA_MIB = 512
CAPACITY = 8 << 30


class Mirrored(Cowfs):
    mount_options = ("-o", "degraded")

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.other, self.spare = scratch / "other", scratch / "spare"
        self.devices = [self.image, self.other]
        self.format_options = ("--size", str(self.image_bytes), "--replicas=2")

    def finish(self) -> None:
        self.unmount()
        run(self.binary, "fsck", "-n", self.other, self.spare)

    def clean_up(self) -> None:
        super().clean_up()
        self.other.unlink(missing_ok=True)
        self.spare.unlink(missing_ok=True)


def replace(options: Options, old_is_lost: bool, capacity: int, data_mib: int, _: int) -> float:
    class Sized(Mirrored):
        image_bytes = capacity

    with started(Sized, options.dir) as peer:
        chunk = os.urandom(MIB)
        with (peer.mount_point / "file").open("wb") as file:
            for _ in range(max(data_mib // options.shrink, 1)):
                file.write(chunk)
        if old_is_lost:
            peer.devices.remove(peer.image)
        peer.make_cold()
        words = ["device", "replace", f"--size={capacity}", str(peer.mount_point), "0"]
        return seconds_for(lambda: run(peer.binary, *words, peer.spare))


def measure(options: Options) -> Rows:
    for name, old_is_lost in (("working", False), ("lost", True)):
        trial = partial(replace, options, old_is_lost)
        base, roomy, fuller = in_turns(options.rounds, partial(trial, CAPACITY, DATA_MIB),
                                       partial(trial, 64 * CAPACITY, DATA_MIB),
                                       partial(trial, CAPACITY, 2 * DATA_MIB))
        yield row(f"replace a {name} mirror: 64x the capacity, 1x", roomy, base, "s", "about 1x")
        yield row(f"replace a {name} mirror: 2x the data, 1x", fuller, base, "s", "about 2x")
