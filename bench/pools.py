"""Peers on several images."""

import os
from pathlib import Path

from commands import BenchError, run
from peers import IMAGE_BYTES, Btrfs, Cowfs, Peer


class OnImages(Peer):
    """`image` is the first of `count`."""

    count = 2

    @property
    def images(self) -> list[Path]:
        return [self.image, *(self.image.with_suffix(f".{n}") for n in range(1, self.count))]

    def start(self) -> None:
        for path in self.images[1:]:
            with path.open("xb") as image:
                image.truncate(IMAGE_BYTES)
        super().start()

    def make_cold(self) -> None:
        super().make_cold()
        for path in self.images[1:]:
            with path.open("rb") as image:
                os.posix_fadvise(image.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def clean_up(self) -> None:
        super().clean_up()
        for path in self.images:
            path.unlink(missing_ok=True)


class CowfsPool(OnImages, Cowfs):
    format_options = ("--replicas=2",)

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.devices = [*self.images]


class BtrfsRaid1(OnImages):
    """Each image is behind a loop device with direct I/O."""

    programs = Btrfs.programs
    needs_root = True

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.loops: list[str] = []

    def format(self) -> None:
        for image in self.images:
            self.loops.append(run("losetup", "--find", "--show", "--direct-io=on", image).strip())
            if run("losetup", "--noheadings", "--output=DIO", self.loops[-1]).strip() != "1":
                raise BenchError(f"{image} does not allow direct I/O; choose another --dir")
        run("mkfs.btrfs", "--quiet", "--data=raid1", "--metadata=raid1", *self.loops)

    def mount(self) -> None:
        devices = ",".join(f"device={loop}" for loop in self.loops)
        run("mount", "-t", "btrfs", "-o", devices, self.loops[0], self.mount_point)

    def clean_up(self) -> None:
        try:
            super().clean_up()
        finally:
            for loop in self.loops:
                run("losetup", "--detach", loop)
