"""One subvolume, with the same snapshot operations on cowfs and on btrfs, through their commands."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from commands import run
from peers import Btrfs, Cowfs, Peer, started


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


@contextmanager
def new_volume(filesystem: str, scratch: Path) -> Iterator[Volume]:
    kind: type[Peer] = Cowfs if filesystem == "cowfs" else Btrfs
    with started(kind, scratch) as peer:
        volume = CowfsVolume(peer) if filesystem == "cowfs" else BtrfsVolume(peer)
        volume.create()
        yield volume
