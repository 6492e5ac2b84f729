"""Damage to a real image, and what fsck says and does about it."""

import json
import os
from errno import EIO

from harness import (
    KIB, Filesystem, cowfs_json, describe_tree, digest, equal, new_image, raises, refused, run,
    same_tree, write_synced,
)  # fmt: skip


def zero(image, offset):
    with open(image, "r+b") as file:
        os.pwrite(file.fileno(), bytes(4 * KIB), offset)


def populated():
    """An unmounted filesystem, and the description of its tree."""
    fs = Filesystem(size="64M")
    (fs / "dir").mkdir()
    (fs / "dir/file").write_bytes(b"data" * 4 * KIB)
    tree = describe_tree(fs)
    fs.unmount()
    return fs, tree


def lose_leaf(fs, tree):
    (leaf,) = cowfs_json("dump", "btree", "--nodes", "--tree", tree, fs.image)
    zero(fs.image, leaf["offset"])


def repair(fs, flag):
    """Checks, repairs, checks again and mounts. Returns the damaged paths."""
    before = digest(fs.image)
    assert "run cowfs fsck -y" in run("cowfs", "fsck", "-n", fs.image, status=4).stdout
    equal(digest(fs.image), before)
    report = json.loads(run("cowfs", "fsck", flag, "--json", fs.image, status=1).stdout)
    equal(report["repaired"], report["problems"])
    fs.check()
    fs.mount()
    return [file["path"] for file in report["damaged"]]


def test_a_lost_superblock_comes_from_a_backup():
    fs, tree = populated()
    zero(fs.image, cowfs_json("dump", "super", fs.image)["copies"][0]["offset"])
    refused("mount", fs.image, fs, saying="run cowfs fsck -y")
    equal(repair(fs, "-p"), [])
    with fs:
        same_tree(fs, tree)


def test_lost_extents_are_named_and_read_as_errors():
    fs, _ = populated()
    lose_leaf(fs, "extents")
    equal(repair(fs, "-y"), ["/dir/file"])
    with fs, raises(EIO):
        (fs / "dir/file").read_bytes()


def test_files_that_lost_their_names_are_in_lost_and_found():
    fs, tree = populated()
    lose_leaf(fs, "dirents")
    damaged = repair(fs, "-a")
    with fs:
        (file,) = (path for path in (fs / "lost+found").iterdir() if path.is_file())
        assert f"/lost+found/{file.name}" in damaged, damaged
        equal(describe_tree(fs)[f"lost+found/{file.name}"], tree["dir/file"])


def test_a_directory_that_lost_a_file_with_a_journal_entry_is_named():
    fs = Filesystem("commit=300", size="64M")
    (fs / "dir").mkdir()
    for name in ("first", "victim", "third", "last"):
        write_synced(fs / "dir" / name, b"data")
    fs.crash()
    entries = cowfs_json("dump", "journal", fs.image)
    (entry,) = (entry for entry in entries if "victim" in str(entry["records"]))
    zero(fs.image, entry["offset"])
    refused("mount", fs.image, fs, saying="run cowfs fsck -y")
    equal(repair(fs, "-y"), ["/dir"])
    with fs:
        equal(sorted(os.listdir(fs / "dir")), ["first", "last", "third"])


def test_nobody_is_told_to_format_what_lost_every_superblock():
    image = new_image(size="64M")
    for copy in cowfs_json("dump", "super", image)["copies"]:
        zero(image, copy["offset"])
    refused("fsck", "-y", image, status=8, saying="or has lost every superblock$")


def test_a_file_that_lost_its_acl_is_open_to_nobody_new():
    fs = Filesystem(size="64M")
    for name in ("shared", "plain", "was-shared"):
        (fs / name).touch()
        (fs / name).chmod(0o604)
    run("setfacl", "-m", "u:5:rw", fs / "shared", fs / "was-shared")
    run("setfacl", "-b", fs / "was-shared")
    os.setxattr(fs / "plain", "user.note", b"text")
    fs.unmount()
    lose_leaf(fs, "xattrs")
    assert "/shared" in repair(fs, "-y")
    with fs:
        modes = {entry.name: entry.stat().st_mode & 0o777 for entry in os.scandir(fs)}
        equal(modes, {"shared": 0o600, "plain": 0o604, "was-shared": 0o604})
