"""Parity on real mounts."""

import itertools
import os
import random
import subprocess
from errno import ENOSPC
from pathlib import Path

from devices_test import garble, new_set, of_devices, populate, status
from harness import (
    KIB, MIB, Filesystem, cowfs, cowfs_json, describe_tree, equal, eventually, raises, refused,
    run, same_tree, write_synced,
)  # fmt: skip


def raw_use(fs):
    return sum(device["used"] for device in cowfs_json("status", fs)["devices"])


def assert_whole_without_any(losses, names, tree):
    for kept in itertools.combinations(names, len(names) - losses):
        fs = Filesystem("ro,degraded", image=":".join(kept))
        same_tree(fs, tree)
        fs.unmount()


def test_parity_needs_enough_devices():
    refused("format", "--size=64M", "--parity=2", "a", "b", saying="needs 3 devices")
    refused("format", "--size=64M", "--parity=4", "a", saying="0, 1, 2 or 3", status=2)
    with Filesystem(image=new_set()) as fs:
        refused("set", fs, "parity=2", saying="needs 3 devices")


def test_four_and_two_survives_any_two_losses():
    with Filesystem(image=new_set("--parity=2", names="abcdef")) as fs:
        populate(fs / "tree")
        before = sum(of_devices(fs, "used"))
        write_synced(fs / "large", os.urandom(16 * MIB))
        found = status(fs)
        equal((found["parity"], found["metadata_replicas"], found["may_fail"]), (2, 3, 2))
        assert 22 * MIB < raw_use(fs) - before < 26 * MIB
        assert "Parity:" in cowfs("status", fs)
        tree = describe_tree(fs)
    keys = cowfs("dump", "btree", "--tree", "stripes", fs.image)
    assert all(word in keys for word in (" stripe live=256 ", " column ", " parity="))
    assert_whole_without_any(2, "abcdef", tree)
    refused("mount", "-o", "ro,degraded", "a:b:c", "mnt", saying="too few devices")


def test_stripes_are_made_in_the_background():
    with Filesystem(image=new_set("--parity=1", names="abcd")) as fs:
        write_synced(fs / "file", os.urandom(24 * MIB))
        eventually(lambda: raw_use(fs) < 40 * MIB)


def test_what_format_fills_in_is_striped():
    os.mkdir("tree")
    Path("tree/file").write_bytes(os.urandom(24 * MIB))
    image = new_set("--parity=1", "--from=tree", names="abcd")
    assert sum(d["used"] for d in cowfs_json("-d", image, "status", "/")["devices"]) < 40 * MIB
    assert_whole_without_any(1, "abcd", describe_tree("tree"))


def test_a_directory_has_its_own_parity():
    with Filesystem(image=new_set(names="abcd")) as fs:
        (fs / "safe").mkdir()
        cowfs("set", fs / "safe", "parity=2")
        populate(fs / "safe/tree")
        equal(status(fs)["metadata_replicas"], 3)
        tree = describe_tree(fs)
    assert_whole_without_any(2, "abcd", tree)


def test_a_scrub_rebuilds_a_garbled_device():
    with Filesystem(image=new_set("--parity=1", "--compression=lz4", names="abcd")) as fs:
        populate(fs / "tree")
        tree = describe_tree(fs)
        status(fs)
        fs.unmount()
        garble("b")
        fs.mount()
        assert "repaired" in run("cowfs", "scrub", fs, status=None).stdout
        equal([errors > 0 for errors in of_devices(fs, "errors")], [False, True, False, False])
    assert_whole_without_any(1, "abcd", tree)


def test_a_lost_device_is_worked_without_and_replaced():
    with Filesystem(image=new_set("--parity=1", names="abcd")) as fs:
        populate(fs / "before")
        status(fs)
        fs.unmount()
        os.unlink("c")
        fs.image = "a:b:d"
        fs.mount("degraded")
        populate(fs / "during")
        with open(fs / "before/random", "r+b") as file:
            file.seek(MIB + 100)
            file.write(os.urandom(300 * KIB))
        equal(status(fs)["may_fail"], 0)
        tree = describe_tree(fs)
        Path("e").touch()
        os.truncate("e", 64 * MIB)
        cowfs("device", "replace", fs, "missing", "e")
        equal(status(fs)["may_fail"], 1)
        fs.image = "a:b:d:e"
    assert_whole_without_any(1, "abde", tree)


def test_what_df_offers_can_be_written_and_overwritten():
    with Filesystem(image=new_set("--parity=1", names="abc")) as fs:
        available, chunk = status(fs)["available"], os.urandom(256 * KIB)
        assert available > 85 * MIB
        with open(fs / "file", "wb", buffering=0) as file:
            with raises(ENOSPC):
                while True:
                    file.write(chunk)
            os.fsync(file.fileno())
            size = file.tell()
            assert available - 6 * MIB < size <= available
            size = file.truncate(size - 2 * MIB)
            for _ in range(100):
                os.pwrite(file.fileno(), chunk, random.randrange(size // len(chunk)) * len(chunk))
            os.fsync(file.fileno())
        equal(status(fs)["may_fail"], 1)


def test_more_devices_than_a_stripe_has_columns_are_all_used():
    names, data = "abcdefghijklmnopq", os.urandom(30 * MIB)
    with Filesystem(image=new_set("--parity=3", names=names)) as fs:
        write_synced(fs / "file", data)
        assert min(of_devices(fs, "used")) > MIB
    keys = cowfs("dump", "btree", "--tree", "stripes", fs.image).splitlines()
    shapes = {(key.count(" data="), key.count(" parity=")) for key in keys if " stripe live" in key}
    equal(shapes, {(12, 3)})
    without = Filesystem("ro,degraded", image=":".join(random.sample(names, len(names) - 3)))
    assert (without / "file").read_bytes() == data
    without.unmount()


def test_a_daemon_that_is_killed_while_it_stripes_loses_nothing():
    data = os.urandom(32 * MIB)
    with Filesystem(image=new_set("--parity=1", names="abcd")) as fs:
        write_synced(fs / "file", data)
        mirrored = raw_use(fs)
        reclaim = subprocess.Popen(["cowfs", "sync", "--reclaim", fs], stderr=subprocess.DEVNULL)
        eventually(lambda: raw_use(fs) < max(mirrored, 64 * MIB))
        fs.crash()
        reclaim.wait()
        without = Filesystem("ro,degraded", image="b:c:d")
        assert (without / "file").read_bytes() == data
        without.unmount()
        fs.mount()
        assert sum(of_devices(fs, "used")) < 52 * MIB
