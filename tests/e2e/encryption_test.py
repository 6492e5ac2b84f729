"""Encrypted filesystems: passphrases, what the image shows, and what becomes of a changed one."""

import os
import re
import signal
import termios
from errno import EIO
from pathlib import Path

from harness import (
    KIB, MIB, Filesystem, Terminal, cowfs, cowfs_json, descendants, describe_tree, digest, equal,
    mount_at, needs_root, new_image, raises, refused, run, same_tree, write_synced,
)  # fmt: skip

PASSPHRASE = "correct hörse battery"
KEY = ("--passphrase-file", "passphrase")
CHEAP = ("--key-cost", "test")


def encrypted_image(name="disk.img"):
    Path("passphrase").write_text(PASSPHRASE + "\n")
    cowfs("format", "--size", "64M", "--encrypt", *CHEAP, *KEY, name)
    return name


class Encrypted(Filesystem):
    def __init__(self):
        super().__init__(f"passphrase_file={Path.cwd()}/passphrase", image=encrypted_image())

    def check(self):
        assert "clean" in cowfs("fsck", "--data", *KEY, self.image)


def overwrite(image, offset, data):
    with open(image, "r+b") as file:
        os.pwrite(file.fileno(), data, offset)


def read_at(image, offset, size=4 * KIB):
    with open(image, "rb") as file:
        return os.pread(file.fileno(), size, offset)


def answer(terminal, prompt, line):
    terminal.expect(prompt)
    os.write(terminal.fd, line.encode() + b"\n")


def leave_traces(fs):
    """Puts a word in each place that can hold one, in nodes and in the journal alone."""
    for stage in "nodes", "journal":
        top = fs / f"TELL-directory-{stage}"
        top.mkdir()
        write_synced(top / "TELL-name", f"TELL-contents-{stage} ".encode() * 20000)
        write_synced(top / "small", f"TELL-inline-{stage}".encode())
        (top / "link").symlink_to(f"TELL-target-{stage}")
        os.setxattr(top, f"user.TELL-xattr-{stage}", f"TELL-value-{stage} ".encode() * 200)
        (top / "packed").touch()
        cowfs("set", top / "packed", "compression=lz4")
        write_synced(top / "packed", f"TELL-compressed-{stage} ".encode() * 20000)
        cowfs("subvolume", "create", fs / f"TELL-subvolume-{stage}")
        fs.snapshot(f"TELL-snapshot-{stage}")
        cowfs("sync", fs.root)
        if stage == "nodes":
            cowfs("checkpoint", "create", fs.root)
            fs.remount()
    tree = describe_tree(fs)
    fs.crash()
    return tree, set(re.findall(rb"TELL-[a-z]+(?:-nodes|-journal)?", Path(fs.image).read_bytes()))


def test_the_image_shows_no_name_xattr_or_contents():
    _, found = leave_traces(Filesystem(size="64M", at="plain"))
    assert len(found) >= 19, f"the search misses what is there: {sorted(found)}"
    fs = Encrypted()
    tree, found = leave_traces(fs)
    equal(found, set())
    assert PASSPHRASE.encode() not in Path(fs.image).read_bytes()
    for words in ("journal",), ("btree",):
        assert "TELL-name" in cowfs("dump", *words, *KEY, fs.image)
    fs.mount()
    with fs:
        same_tree(fs, tree)
        cowfs("scrub", fs.root)
    cowfs("checkpoint", "rewind", "--force", *KEY, fs.image)
    listed = cowfs_json(*KEY, "-d", fs.image, "snapshot", "list", "/")
    equal([snapshot["name"] for snapshot in listed], ["TELL-snapshot-nodes"])
    fs.check()


def test_every_way_in_needs_the_right_passphrase_and_writes_nothing_without():
    image, plain = encrypted_image(), new_image("plain.img", "64M")
    before = digest(image), digest(plain)
    Path("wrong").write_text(PASSPHRASE + " ")
    os.mkdir("mnt")
    for line in [
        "mount {} mnt", "fsck -y {}", "dump journal {}", "dump btree {}", "key remove {}",
        "checkpoint rewind -f {}", "-d {} snapshot create / a",
    ]:  # fmt: skip
        status = 8 if line.startswith("fsck") else 1
        words = line.format(image).split()
        refused(*words, status=status, saying="disk.img is encrypted.*--passphrase-file")
        refused(*words, "--passphrase-file=wrong", status=status, saying="wrong passphrase")
        refused(*line.format(plain).split(), *KEY, status=status, saying="is not encrypted")
    equal((digest(image), digest(plain)), before)


def test_dump_super_shows_what_it_can():
    image = encrypted_image()
    locked = cowfs_json("dump", "super", image)
    opened = cowfs_json("dump", "super", *KEY, image)
    equal((locked["encrypted"], locked["epoch"]), (True, None))
    assert opened["epoch"]["roots"]
    equal({**opened, "epoch": None}, locked)
    assert "key slot 0" in cowfs("dump", "super", image)


def test_a_passphrase_file_may_be_saved_in_any_way():
    image = encrypted_image()
    for end, encoding in ("", "utf-8"), ("\r\n", "utf-8"), ("\n", "utf-8-sig"), ("\r\n", "utf-16"):
        Path("other").write_bytes((PASSPHRASE + end).encode(encoding))
        cowfs("fsck", "--passphrase-file", "other", image)
    cowfs("fsck", "--passphrase-file", "-", image, input=PASSPHRASE)


def test_a_bad_passphrase_file_makes_nothing():
    Path("empty").write_text("\n")
    for file, saying in [
        ("empty", "is empty"), ("missing", "No such file"), (".", "Is a directory"),
        ("/dev/zero", "too long"),
    ]:  # fmt: skip
        refused("format", "-s64M", "--encrypt", "--passphrase-file", file, "a", saying=saying)
    refused("format", "-s64M", "--encrypt", "a", saying="no terminal.*--passphrase-file")
    refused("format", "-s64M", *KEY, "a", status=2, saying="need --encrypt")
    refused("format", "-s64M", "--encrypt", "--key-cost=x", "a", status=2, saying="low, normal")
    equal(os.listdir(), ["empty"])


def test_a_passphrase_is_changed_without_rewriting_data():
    with Encrypted() as fs:
        (fs / "file").write_bytes(b"kept" * MIB)
        refused("key", "remove", *KEY, fs.image, saying="in use|mounted")
    body = read_at(fs.image, 512 * KIB, 63 * MIB)
    refused("key", "remove", *KEY, fs.image, saying="last passphrase")
    Path("new").write_text("another")
    equal(cowfs_json("key", "add", *KEY, "--new-passphrase-file", "new", fs.image), {"slot": 1})
    slots = cowfs_json("key", "list", fs.image)
    equal([(slot["slot"], slot["memory"]) for slot in slots], [(0, 8 * KIB), (1, 256 * MIB)])
    cowfs("key", "remove", *KEY, "--slot", "1", fs.image)
    cowfs("key", "add", *KEY, *CHEAP, "--new-passphrase-file", "new", fs.image)
    assert "slot 0" in cowfs("key", "remove", *KEY, fs.image)
    assert re.fullmatch(r"SLOT.*\n1 .*\n", cowfs("key", "list", fs.image))
    assert read_at(fs.image, 512 * KIB, 63 * MIB) == body
    refused("mount", *KEY, fs.image, fs.root, saying="wrong passphrase")
    os.replace("new", "passphrase")
    fs.mount()
    with fs:
        equal((fs / "file").read_bytes(), b"kept" * MIB)


def test_a_terminal_is_asked_without_echo_and_twice_for_a_new_passphrase():
    for second, status in ("slip", 1), (PASSPHRASE, 0):
        assert not os.path.exists("disk.img")
        terminal = Terminal("cowfs", "format", "-s64M", "--encrypt", *CHEAP, "disk.img")
        answer(terminal, "New passphrase: ", PASSPHRASE)
        answer(terminal, "again: ", second)
        terminal.expect("differ" if status else "made a cowfs")
        equal(terminal.process.wait(), status)
        assert PASSPHRASE not in terminal.seen
    cowfs("fsck", "--passphrase-file", "-", "disk.img", input=PASSPHRASE)

    os.mkdir("mnt")
    terminal = Terminal("cowfs", "mount", "disk.img", "mnt")
    terminal.expect("Passphrase for .*disk.img: ")
    terminal.process.send_signal(signal.SIGINT)
    equal(terminal.process.wait(), -signal.SIGINT)
    assert termios.tcgetattr(terminal.fd)[3] & termios.ECHO

    terminal = Terminal("cowfs", "mount", "disk.img", "mnt")
    answer(terminal, "Passphrase for", PASSPHRASE)
    equal(terminal.process.wait(), 0)
    assert mount_at("mnt")
    cowfs("umount", "mnt")


def test_the_daemon_keeps_its_key_locked_and_dumps_no_core():
    needs_root()
    image = encrypted_image()
    os.mkdir("mnt")
    run("mount.cowfs", image, "mnt", "-o", "passphrase_file=passphrase")
    (daemon,) = (Path(f"/proc/{pid}") for pid in descendants(os.getppid()) if pid != os.getpid())
    assert re.search(r"Max core file size +0 +0 ", (daemon / "limits").read_text())
    if b"__asan_init" not in (daemon / "exe").read_bytes():  # it makes mlock() do nothing
        flags = re.findall(r"VmFlags:(.* lo .*)", (daemon / "smaps").read_text())
        equal([" dd " in line for line in flags], [True])
    assert "passphrase" not in str(mount_at("mnt").options)
    run("mount.cowfs", image, "mnt", "-o", "remount,ro,passphrase_file=passphrase")
    run("mount.cowfs", image, "mnt", "-o", "remount,rw,passphrase_file=passphrase")
    Path("mnt/file").touch()
    cowfs("umount", "mnt")


def test_a_changed_or_swapped_block_is_an_error():
    with Encrypted() as fs:
        for name in "changed", "swapped", "sound":
            write_synced(fs / name, name[1].encode() * 16 * KIB)
    extents = cowfs("dump", "btree", "--tree", "extents", *KEY, fs.image)
    changed, swapped, _ = (int(at) for at in re.findall(r" at=0:(\d+)", extents))
    overwrite(fs.image, changed, bytes([read_at(fs.image, changed)[0] ^ 1]))
    first, second = read_at(fs.image, swapped), read_at(fs.image, swapped + 4 * KIB)
    assert first != second, "equal blocks are stored alike"
    overwrite(fs.image, swapped, second + first)
    fs.mount()
    for name in "changed", "swapped":
        with raises(EIO):
            (fs / name).read_bytes()
    equal((fs / "sound").read_bytes(), b"o" * 16 * KIB)
    fs.unmount()

    (leaf,) = cowfs_json("dump", "btree", "--nodes", "--tree", "dirents", *KEY, fs.image)
    (other,) = cowfs_json("dump", "btree", "--nodes", "--tree", "inodes", *KEY, fs.image)
    overwrite(fs.image, leaf["offset"], read_at(fs.image, other["offset"], other["written"]))
    assert "dirents node" in run("cowfs", "fsck", *KEY, fs.image, status=4).stdout
    run("cowfs", "fsck", "-y", *KEY, fs.image, status=1)
    cowfs("fsck", *KEY, fs.image)


def test_the_last_superblock_is_found_on_an_image_that_has_grown():
    with Encrypted() as fs:
        write_synced(fs / "file", b"kept")
    overwrite(fs.image, 0, bytes(512 * KIB))
    os.truncate(fs.image, 80 * MIB)
    run("cowfs", "fsck", "-y", *KEY, fs.image, status=1)
    fs.mount()
    with fs:
        equal((fs / "file").read_bytes(), b"kept")


def test_passphrases_change_on_all_devices_or_none():
    Path("passphrase").write_text(PASSPHRASE)
    Path("new").write_text("another")
    cowfs("format", "--size", "64M", "--replicas", "2", "--encrypt", *CHEAP, *KEY, "a", "b")
    refused("key", "add", *KEY, *CHEAP, "--new-passphrase-file=new", "a", saying="would keep the")
    cowfs("key", "add", *KEY, *CHEAP, "--new-passphrase-file=new", "b", "a")
    cowfs("key", "remove", *KEY, "a:b")
    for device in "ab":
        refused("fsck", "--degraded", *KEY, device, status=8, saying="wrong passphrase")
        cowfs("key", "list", "--passphrase-file=new", device)
    refused("fsck", "--passphrase-file=new", "a", "gone", status=8, saying="gone: cannot open")
