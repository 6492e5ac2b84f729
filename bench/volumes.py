"""One subvolume, with the same snapshot operations on cowfs and on btrfs, through their commands."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from commands import run
from peers import Btrfs, Cowfs, Peer, started

BLOCK = 4096
Command = list[str | Path]


class Volume(ABC):
    def __init__(self, peer: Peer) -> None:
        self.peer = peer
        self.path = peer.mount_point / "volume"

    @abstractmethod
    def create(self) -> None: ...

    @abstractmethod
    def snapshot(self, name: str) -> None: ...

    @abstractmethod
    def clone(self, name: str) -> None: ...

    @abstractmethod
    def diff(self, old: str, new: str) -> None: ...

    @abstractmethod
    def delete(self, name: str) -> None:
        """Returns once the space is back."""

    @abstractmethod
    def as_of(self, name: str) -> Path: ...

    @abstractmethod
    def commands_to_copy(
        self, name: str, parent: str | None, target: "Volume"
    ) -> tuple[Command, Command, Path]:
        """What sends a snapshot, what receives it beside `target`, and where it then shows."""


class CowfsVolume(Volume):
    def create(self) -> None:
        run(Cowfs.binary, "subvolume", "create", self.path)

    def snapshot(self, name: str) -> None:
        run(Cowfs.binary, "snapshot", "create", self.path, name)

    def clone(self, name: str) -> None:
        run(Cowfs.binary, "clone", self.path, self.peer.mount_point / name)

    def diff(self, old: str, new: str) -> None:
        run(Cowfs.binary, "diff", f"{self.path}@{old}", f"{self.path}@{new}")

    def delete(self, name: str) -> None:
        run(Cowfs.binary, "snapshot", "delete", f"{self.path}@{name}")
        run(Cowfs.binary, "sync", "--reclaim", self.path)

    def rollback(self, name: str) -> None:
        run(Cowfs.binary, "snapshot", "rollback", f"{self.path}@{name}")

    def as_of(self, name: str) -> Path:
        return self.path / ".cowfs/snapshots" / name

    def commands_to_copy(
        self, name: str, parent: str | None, target: Volume
    ) -> tuple[Command, Command, Path]:
        copy = target.peer.mount_point / "copy"
        base = ["-p", f"{self.path}@{parent}"] if parent else []
        return [Cowfs.binary, "send", *base, f"{self.path}@{name}"], [Cowfs.binary, "receive", copy], copy


class BtrfsVolume(Volume):
    def create(self) -> None:
        run("btrfs", "subvolume", "create", self.path)

    def snapshot(self, name: str) -> None:
        run("btrfs", "subvolume", "snapshot", "-r", self.path, self.as_of(name))

    def clone(self, name: str) -> None:
        run("btrfs", "subvolume", "snapshot", self.path, self.as_of(name))

    def diff(self, old: str, new: str) -> None:
        run("btrfs", "send", "--no-data", "-f", "/dev/null", "-p", self.as_of(old), self.as_of(new))

    def delete(self, name: str) -> None:
        run("btrfs", "subvolume", "delete", self.as_of(name))
        run("btrfs", "filesystem", "sync", self.path)
        run("btrfs", "subvolume", "sync", self.path)

    def as_of(self, name: str) -> Path:
        return self.peer.mount_point / name

    def commands_to_copy(
        self, name: str, parent: str | None, target: Volume
    ) -> tuple[Command, Command, Path]:
        base: Command = ["-p", self.as_of(parent)] if parent else []
        receiver: Command = ["btrfs", "receive", target.peer.mount_point]
        # Version 2 has larger writes than the default.
        return ["btrfs", "send", "--proto", "2", *base, self.as_of(name)], receiver, target.as_of(name)


@contextmanager
def new_volume(filesystem: str, scratch: Path) -> Iterator[Volume]:
    kind: type[Peer] = Cowfs if filesystem == "cowfs" else Btrfs
    with started(kind, scratch) as peer:
        volume = CowfsVolume(peer) if filesystem == "cowfs" else BtrfsVolume(peer)
        volume.create()
        yield volume


def file_path(volume: Volume, number: int) -> Path:
    return volume.path / f"d{number // 1000}" / f"f{number}"


def populate(volume: Volume, files: int) -> None:
    for number in range(files):
        if number % 1000 == 0:
            file_path(volume, number).parent.mkdir()
        file_path(volume, number).write_bytes(os.urandom(BLOCK))
    volume.peer.sync()


def overwrite(path: Path, *offsets: int) -> None:
    with path.open("r+b", buffering=0) as file:
        for offset in offsets:
            os.pwrite(file.fileno(), os.urandom(BLOCK), offset)
        os.fsync(file.fileno())


def change_one(volume: Volume, number: int) -> None:
    overwrite(file_path(volume, number), 0)
