"""Filesystems on NBD exports, served by nbdkit on a Unix socket."""

import os
import re
import shutil
import signal
import socket
import subprocess
import time
from errno import EIO, EROFS, ESTALE
from pathlib import Path

from harness import (
    KIB, MIB, Filesystem, cowfs, digest, equal, eventually, mount_at, new_image, raises, refused,
    run, write_synced,
)  # fmt: skip

HEARTBEAT = 252 * KIB


class Server:
    """Serves NAME.img, which is made if it is missing."""

    def __init__(self, *words, name="export", size=64 * MIB, tuning="x-heartbeat-ms=100"):
        self.image, self.socket, self.words = Path(f"{name}.img"), Path(f"{name}.sock"), words
        self.uri = f"nbd+unix:///?socket={self.socket}&{tuning}"
        if not self.image.exists():
            self.image.touch()
            os.truncate(self.image, size)
        self.start()

    def listens(self):
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.socket)) == 0

    def start(self):
        self.socket.unlink(missing_ok=True)
        options = [word for word in self.words if word.startswith("-")]
        settings = [word for word in self.words if word not in options]
        words = ["nbdkit", "-f", "--log=null", "-U", self.socket, *options, "file", self.image]
        self.process = subprocess.Popen(words + settings)
        eventually(self.listens)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def mounted(self, options="rw"):
        cowfs("format", self.uri)
        return Filesystem(options, image=self.uri)


def test_an_export_works_like_an_image_within_the_servers_limits():
    server = Server(
        "--filter=blocksize-policy", "--filter=log", "--filter=delay", "blocksize-minimum=4096",
        "blocksize-maximum=32768", "blocksize-error-policy=error", "logfile=log", "rdelay=1ms",
    )  # fmt: skip
    data = os.urandom(3 * MIB)
    with server.mounted() as fs:
        assert f"socket={Path.cwd()}/export.sock" in mount_at(fs.root).source
        write_synced(fs / "file", data)
        fs.remount("ro")
        assert (fs / "file").read_bytes() == data
    assert "clean" in cowfs("fsck", "--data", server.image)
    cowfs("-d", server.uri, "snapshot", "create", "/", "offline")
    log = Path("log").read_text()
    assert " Flush " in log and re.search(rf"Write .* offset={HEARTBEAT:#x} .* fua=1", log)


def test_what_cannot_serve_is_refused_and_left_alone():
    refused("fsck", "nbd+unix:///?socket=missing", status=8, saying="missing: cannot connect")
    refused("format", "nbd+unix:///?socket=missing", saying="cannot connect")
    refused("format", "nbd+unix:///?socket=a&x-timeout-ms=1s", saying="x-timeout-ms takes a number")
    os.mkdir("mnt")
    run("mkfs.ext4", "-q", "export.img", "64M")
    before = digest("export.img")
    server = Server()
    refused("format", server.uri, saying="holds an ext4 filesystem")
    refused("format", "--size", "1G", server.uri, saying="leave out --size")
    refused("mount", server.uri, "mnt", saying="not a cowfs filesystem: it holds an ext4")
    equal(digest("export.img"), before)
    cowfs("format", "--force", server.uri)
    equal(run("blkid", "-p", server.image, status=None).stdout, "")

    coarse = ("--filter=blocksize-policy", "blocksize-minimum=8192", "blocksize-preferred=8192")
    refused("format", Server(*coarse, name="coarse").uri, saying="no transfer under 8192")


def test_an_export_that_is_read_only_or_cannot_flush_is_only_read():
    image = new_image("export.img", "64M")
    before = digest(image)
    os.mkdir("mnt")
    server = Server("--readonly")
    refused("mount", server.uri, "mnt", saying="exported read-only")
    assert "clean" in cowfs("fsck", server.uri)

    read = f"dd if={image} skip=$4 count=$3 iflag=skip_bytes,count_bytes status=none"
    methods = ["get_size=echo 64M", f"pread={read}", "pwrite=touch written", "can_flush=exit 3"]
    subprocess.Popen(["nbdkit", "-f", "-U", "bare.sock", "eval", *methods])
    eventually(Path("bare.sock").exists)
    refused("mount", "nbd+unix:///?socket=bare.sock", "mnt", saying="cannot flush")
    assert "clean" in cowfs("fsck", "nbd+unix:///?socket=bare.sock")
    assert not os.path.exists("written")
    equal(digest(image), before)


def test_writes_that_a_restarted_server_forgot_are_sent_again():
    server = Server(tuning="x-heartbeat-ms=500")
    data = os.urandom(6 * MIB)
    with server.mounted("commit=600") as fs:
        cowfs("sync", fs.root)
        shutil.copy(server.image, "flushed.img")
        with open(fs / "file", "wb", buffering=0) as file:
            file.write(data)
            eventually(lambda: data[: 4 * KIB] in server.image.read_bytes())
            server.kill()
            os.replace("flushed.img", server.image)
            server.start()
            os.fsync(file.fileno())
        fs.remount()
        assert (fs / "file").read_bytes() == data


def test_work_goes_on_while_the_server_restarts_again_and_again():
    server = Server("--filter=delay", "wdelay=2ms", size=256 * MIB)
    Path("source").write_bytes(os.urandom(MIB) * 80)
    with server.mounted() as fs:
        copy = subprocess.Popen(["dd", "if=source", "of=mnt/file", "bs=1M", "conv=fsync"])
        for how in signal.SIGKILL, signal.SIGTERM, signal.SIGKILL:
            time.sleep(0.05)
            server.process.send_signal(how)
            server.process.wait()
            server.start()
        equal(copy.wait(), 0)
        fs.remount()
        equal(digest(fs / "file"), digest("source"))


def assert_stops_and_recovers(fs, server, recover):
    with raises(EIO, EROFS, ESTALE):
        write_synced(fs / "lost", bytes(64 * KIB))
    run("cowfs", "umount", fs.root, status=1)
    fs.daemon.wait()
    recover()
    fs.mount()
    with fs:
        equal((fs / "kept").read_bytes(), b"kept")


def test_errors_from_the_server_reach_the_caller():
    server = Server(
        "--filter=error", "error-pread-rate=1", f"error-pread-file={Path.cwd()}/reads-fail",
        "error-pwrite-rate=1", f"error-pwrite-file={Path.cwd()}/writes-fail",
    )  # fmt: skip
    fs = server.mounted()
    write_synced(fs / "kept", b"kept")
    write_synced(fs / "large", b"x" * MIB)
    fs.remount()
    with open(fs / "large", "rb") as file:
        Path("reads-fail").touch()
        with raises(EIO):
            file.read()
        os.unlink("reads-fail")
    equal((fs / "large").read_bytes(), b"x" * MIB)
    fs.image = server.uri + "&x-timeout-ms=2000"
    fs.remount()
    Path("writes-fail").touch()
    assert_stops_and_recovers(fs, server, Path("writes-fail").unlink)


def test_a_server_that_hangs_is_given_up():
    server = Server(tuning="x-heartbeat-ms=100&x-timeout-ms=1500")
    fs = server.mounted()
    write_synced(fs / "kept", b"kept")
    server.process.send_signal(signal.SIGSTOP)
    assert_stops_and_recovers(fs, server, lambda: (server.kill(), server.start()))


def test_a_server_that_comes_back_with_another_export_gets_no_write():
    server = Server()
    fs = server.mounted()
    write_synced(fs / "kept", b"kept")
    server.kill()
    os.rename(server.image, "own.img")
    before = digest(new_image(server.image, "64M"))
    server.start()

    def put_back():
        equal(digest(server.image), before)
        os.replace("own.img", server.image)

    assert_stops_and_recovers(fs, server, put_back)


def test_a_second_user_is_refused_until_the_first_is_gone():
    server = Server(tuning="x-heartbeat-ms=200")
    fs = server.mounted()
    write_synced(fs / "kept", b"kept")
    os.mkdir("second")
    in_use = f"in use by process {fs.daemon.pid} on {socket.gethostname()}"
    refused("mount", server.uri, "second", saying=in_use)
    refused("format", "--force", server.uri, saying=in_use)
    refused("fsck", server.uri, status=8, saying=in_use)
    fs.crash()
    fs.mount()
    with fs:
        equal((fs / "kept").read_bytes(), b"kept")


def test_no_export_waits_for_another_to_be_opened():
    slow, other = Server(name="slow"), Server("--filter=log", "logfile=log", name="other")
    cowfs("format", slow.uri, other.uri)
    before = Path("log").read_text().count(" Read ")
    slow.process.send_signal(signal.SIGSTOP)
    check = subprocess.Popen(["cowfs", "fsck", slow.uri, other.uri])
    eventually(lambda: Path("log").read_text().count(" Read ") > before, seconds=20)
    slow.process.send_signal(signal.SIGCONT)
    equal(check.wait(), 0)


def test_a_writer_that_was_taken_for_dead_writes_no_more():
    server = Server()
    first = server.mounted()
    write_synced(first / "kept", b"kept")
    first.daemon.send_signal(signal.SIGSTOP)
    Filesystem(image=server.uri, at="second").unmount()
    before = digest(server.image)
    first.daemon.send_signal(signal.SIGCONT)
    assert_stops_and_recovers(first, server, lambda: equal(digest(server.image), before))


def test_of_two_that_start_at_once_only_one_writes():
    server = Server("--filter=delay", "wdelay=20ms", tuning="x-heartbeat-ms=400")
    cowfs("format", server.uri)
    racers = {}
    for name in "ab":
        os.mkdir(name)
        racers[name] = subprocess.Popen(["cowfs", "mount", server.uri, name])
    (winner,) = (name for name, racer in racers.items() if racer.wait() == 0)
    write_synced(f"{winner}/file", b"mine")
    cowfs("umount", winner)
    assert "clean" in cowfs("fsck", server.uri)


def test_an_encrypted_mirror_outlives_one_of_its_servers():
    tuning = "x-heartbeat-ms=100&x-timeout-ms=1500"
    lost, kept = (Server(name=name, tuning=tuning) for name in ("lost", "kept"))
    data, key = os.urandom(2 * MIB), "--passphrase-file=passphrase"
    Path("passphrase").write_text("secret")
    os.mkdir("mnt")
    cowfs("format", "--replicas=2", "--encrypt", "--key-cost=test", key, lost.uri, kept.uri)
    cowfs("mount", key, lost.uri, kept.uri, "mnt")
    write_synced("mnt/before", data)
    lost.kill()
    write_synced("mnt/after", data)
    cowfs("umount", "mnt")
    run("cowfs", "mount", "-o", "degraded", key, lost.uri, kept.uri, "mnt")
    assert Path("mnt/before").read_bytes() == Path("mnt/after").read_bytes() == data
    cowfs("umount", "mnt")
