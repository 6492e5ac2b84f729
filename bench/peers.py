"""The filesystems under test. To add one, subclass Peer or FusePeer and list it in PEERS."""

import json
import os
import re
import signal
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from commands import BUILD, STOP_SIGNALS, BenchError, run

IMAGE_BYTES = 8 << 30
DAEMON_SECONDS = 120


class Peer(ABC):
    """One filesystem on a new sparse image in `scratch`, mounted at `mount_point`."""

    programs: tuple[str | Path, ...] = ()
    needs_root = False
    keeps_data = True
    image_bytes = IMAGE_BYTES

    def __init__(self, scratch: Path) -> None:
        self.image = scratch / "image"
        self.mount_point = scratch / "mnt"

    @abstractmethod
    def format(self) -> None: ...

    @abstractmethod
    def mount(self) -> None: ...

    def unmount(self) -> None:
        run("umount", self.mount_point)

    def is_mounted(self) -> bool:
        # From the table, since looking at the mount point itself could hang.
        field = os.fsencode(self.mount_point)
        for byte in b"\\ \t\n":
            field = field.replace(bytes([byte]), b"\\%03o" % byte)
        return b" " + field + b" " in Path("/proc/self/mounts").read_bytes()

    def start(self) -> None:
        self.mount_point.mkdir()
        with self.image.open("xb") as image:
            image.truncate(self.image_bytes)
        self.format()
        self.mount()

    def sync(self) -> None:
        """Makes everything durable."""
        run("sync", "--file-system", self.mount_point)

    def evict_image(self) -> None:
        """Empties the host's cache of it."""
        with self.image.open("rb") as image:
            os.fsync(image.fileno())
            os.posix_fadvise(image.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def make_cold(self) -> None:
        """Empties the filesystem's caches, and the host's cache of the image."""
        self.unmount()
        self.evict_image()
        self.mount()

    def finish(self) -> None:
        self.unmount()

    def clean_up(self) -> None:
        """Leaves nothing behind, from whatever state a failure left."""
        if self.is_mounted():
            run("umount", "--lazy", self.mount_point)
        self.image.unlink(missing_ok=True)
        if self.mount_point.exists():
            self.mount_point.rmdir()


AnyPeer = TypeVar("AnyPeer", bound=Peer)


@contextmanager
def started(kind: type[AnyPeer], scratch: Path) -> Iterator[AnyPeer]:
    """A new, mounted filesystem in a directory of its own, of which nothing is left afterwards."""
    own = Path(tempfile.mkdtemp(prefix="cowfs-bench.", dir=scratch)).resolve()
    peer = kind(own)
    try:
        peer.start()
        yield peer
        peer.finish()
    finally:
        # A second Ctrl-C must not leave a mount behind.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        peer.clean_up()
        own.rmdir()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


class FusePeer(Peer):
    """Its daemon runs in the foreground, as our child, so that it can be awaited or killed."""

    daemon: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def daemon_command(self) -> list[str | Path]: ...

    def daemon_peak_bytes(self) -> int:
        """The most memory that it has had resident since it was mounted."""
        assert self.daemon
        found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{self.daemon.pid}/status").read_text())
        if not found:
            raise BenchError("the daemon's peak memory is not known")
        return int(found[1]) * 1024

    def mount(self) -> None:
        command = self.daemon_command()
        self.daemon = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
        deadline = time.monotonic() + DAEMON_SECONDS
        while not self.is_mounted():
            if self.daemon.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"{command[0]} did not mount")
            time.sleep(0.001)
        # Answered only once the daemon is ready, so its start is not charged to a load.
        run("stat", "--file-system", self.mount_point)

    def unmount(self) -> None:
        assert self.daemon
        run("fusermount3", "-u", self.mount_point)
        if self.daemon.wait(DAEMON_SECONDS) != 0:
            raise BenchError(f"{self.daemon_command()[0]} ended with {self.daemon.returncode}")

    def sync(self) -> None:
        # syncfs stops at the kernel. An fsync of the root does reach the daemon.
        run("sync", self.mount_point)

    def clean_up(self) -> None:
        if self.daemon:
            self.daemon.kill()
            self.daemon.wait()
        if self.is_mounted():
            run("fusermount3", "-uz", self.mount_point)
        super().clean_up()


class Cowfs(FusePeer):
    """With default options."""

    binary = BUILD / "cowfs"
    programs = (binary,)
    format_options: tuple[str | Path, ...] = ()
    mount_options: tuple[str, ...] = ()

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.devices: list[str | Path] = [self.image]

    def format(self) -> None:
        run(self.binary, "format", *self.format_options, *self.devices)

    def daemon_command(self) -> list[str | Path]:
        return [self.binary, "mount", "-f", *self.mount_options, *self.devices, self.mount_point]

    def sync(self) -> None:
        run(self.binary, "sync", self.mount_point)

    def bytes_written(self) -> int:
        """To the image, since it was mounted."""
        status = json.loads(run(self.binary, "status", "--json", self.mount_point))
        return sum(device["bytes_written"] for device in status["devices"])

    def finish(self) -> None:
        super().finish()
        run(self.binary, "fsck", "-n", *self.devices)


class Btrfs(Peer):
    """In the kernel, on a loop device with direct I/O so that nothing is cached twice."""

    programs = ("mkfs.btrfs", "losetup")
    needs_root = True
    loop = ""

    def format(self) -> None:
        self.loop = run("losetup", "--find", "--show", "--direct-io=on", self.image).strip()
        if run("losetup", "--noheadings", "--output=DIO", self.loop).strip() != "1":
            raise BenchError(f"{self.image} does not allow direct I/O; choose another --dir")
        run("mkfs.btrfs", "--quiet", self.loop)

    def mount(self) -> None:
        run("mount", "-t", "btrfs", self.loop, self.mount_point)

    def clean_up(self) -> None:
        try:
            super().clean_up()
        finally:
            if self.loop:
                run("losetup", "--detach", self.loop)


class Fuse2fs(FusePeer):
    """ext4 in user space. It keeps no journal and no checksums of data."""

    programs = ("fuse2fs", "mkfs.ext4")

    def format(self) -> None:
        run("mkfs.ext4", "-q", "-E", f"root_owner={os.getuid()}:{os.getgid()}", self.image)

    def daemon_command(self) -> list[str | Path]:
        return ["fuse2fs", self.image, self.mount_point, "-f"]


class ZfsFuse(Peer):
    """ZFS in user space, with the settings of its package.

    The paths of its socket, its lock and its list of pools are fixed. So the daemon gets a mount
    namespace in which those are empty, and neither it nor zpool can meet the machine's own.
    """

    programs = ("zfs-fuse", "zpool", "zfs", "unshare", "nsenter")
    needs_root = True
    pool = "cowfs-bench"
    isolate = """
        for private in /run /var/lib/zfs; do mount -t tmpfs none $private; done
        mkdir /run/lock
        [ /var/run -ef /run ]
        [ /var/lock -ef /run/lock ]
        exec zfs-fuse --no-daemon --no-kstat-mount
    """
    daemon: subprocess.Popen[bytes] | None = None

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.inner_mount_point = self.mount_point
        self.log = scratch / "log"

    def start_daemon(self) -> None:
        command = ["unshare", "--mount", "--propagation=slave", "sh", "-ec", self.isolate]
        # It chatters at every mount, so what it says is shown only if it fails.
        with self.log.open("wb") as log:
            self.daemon = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
        process = Path(f"/proc/{self.daemon.pid}")
        deadline = time.monotonic() + DAEMON_SECONDS
        # The name comes first: until it has that, the socket would be somebody else's.
        while not (
            (process / "comm").read_text() == "zfs-fuse\n"
            and (process / "root/run/zfs/zfs_socket").exists()
        ):
            if self.daemon.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"zfs-fuse did not start: {self.log.read_text().strip()}")
            time.sleep(0.01)
        self.mount_point = process / "root" / self.inner_mount_point.relative_to("/")

    def ask(self, *command: str | Path) -> None:
        assert self.daemon
        run("nsenter", "--mount", f"--target={self.daemon.pid}", *command)

    def stop_daemon(self) -> None:
        """Its namespace goes with it, and so does all that is mounted there."""
        self.mount_point = self.inner_mount_point
        if self.daemon:
            self.daemon.kill()
            self.daemon.wait()

    def format(self) -> None:
        self.start_daemon()
        self.ask("zpool", "create", "-m", self.inner_mount_point, self.pool, self.image)
        self.unmount()

    def mount(self) -> None:
        self.start_daemon()
        self.ask("zpool", "import", "-d", self.image.parent, self.pool)
        if not run("stat", "--file-system", "--format=%T", self.mount_point).startswith("fuse"):
            raise BenchError("zfs-fuse did not mount")

    def unmount(self) -> None:
        self.ask("zpool", "export", self.pool)
        self.stop_daemon()

    def sync(self) -> None:
        # It has no command for this, but setting a property waits for a transaction group.
        self.ask("zfs", "set", f"bench:synced={time.monotonic_ns()}", self.pool)

    def clean_up(self) -> None:
        self.stop_daemon()
        self.log.unlink(missing_ok=True)
        super().clean_up()


class Nullfs(FusePeer):
    """Stores nothing, so it is the limit of FUSE while every write reaches the daemon."""

    binary = BUILD / "release/bench-nullfs"
    programs = (binary,)
    flags: tuple[str, ...] = ("spin", "noopen", "killpriv")
    needs_root = True
    keeps_data = False

    def format(self) -> None:
        """It has no use for the image."""

    def daemon_command(self) -> list[str | Path]:
        return [self.binary, self.mount_point, *self.flags]

    def make_cold(self) -> None:
        # Unmounting would lose the files. A remount makes the kernel forget them and their pages.
        run("mount", "--internal-only", "-o", "remount", self.mount_point)


class NullfsWriteback(Nullfs):
    """The limit where the kernel may hold writes back, which hides them from a snapshot."""

    flags = (*Nullfs.flags, "writeback")


PEERS: dict[str, type[Peer]] = {
    "cowfs": Cowfs,
    "btrfs": Btrfs,
    "fuse2fs": Fuse2fs,
    "zfs-fuse": ZfsFuse,
    "nullfs": Nullfs,
    "nullfs-writeback": NullfsWriteback,
}
DEFAULT_PEERS = ["cowfs", "btrfs", "fuse2fs", "zfs-fuse", "nullfs"]
