"""Adding, removing, replacing and resizing devices, and balancing them."""

import os
import signal
import subprocess
from pathlib import Path

from devices_test import assert_whole_without_each, new_set, of_devices, populate, status
from harness import (
    ALICE, MIB, Filesystem, Terminal, cowfs, cowfs_json, describe_tree, equal, eventually,
    in_background, join, loop_device, new_image, refused, run, same_tree, shared_filesystem,
    write_synced,
)  # fmt: skip
from nbd_test import Server


def names(fs):
    return "".join(Path(path).name for path in of_devices(fs, "path"))


def churn_until_told(directory):
    """Rewrites files and reads them back, in a process of its own, until "stop" appears."""

    def churn():
        held = {}
        while not Path("stop").exists() or len(held) < 8:
            for number in range(8):
                path = directory / f"churn {number}"
                assert number not in held or path.read_bytes() == held[number]
                held[number] = os.urandom(number * 50_000)
                write_synced(path, held[number])
                with path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    return in_background(churn)


def test_every_change_of_shape_works_under_load():
    with Filesystem(image=new_image("a", "96M")) as fs:
        populate(fs / "tree")
        tree = describe_tree(fs / "tree")
        old = fs.snapshot("old")
        writer = churn_until_told(fs)
        cowfs("device", "add", "--size=64M", fs, "b")
        cowfs("set", fs, "replicas=2")
        cowfs("balance", fs)
        equal(status(fs)["may_fail"], 1)
        cowfs("device", "replace", "--size=80M", fs, "a", "c")
        cowfs("device", "add", fs, "a")  # which is free again, and has no signature
        cowfs("device", "resize", fs, "a", "64M")
        cowfs("device", "resize", fs, "c", "1G")
        equal([os.path.getsize(name) // MIB for name in "abc"], [64, 64, 1024])
        cowfs("set", fs, "replicas=1", "parity=1")
        cowfs("balance", fs)
        cowfs("device", "remove", fs, "1")
        equal((names(fs), status(fs)["may_fail"]), ("ac", 1))
        cowfs("inherit", fs, "parity")
        cowfs("balance", fs)
        cowfs("device", "remove", fs, "a")
        Path("stop").touch()
        join(writer)
        fs.image = "c"
        fs.remount()
        same_tree(fs / "tree", tree)
        places = cowfs_json("extents", fs / "tree/random")
        equal({Path(place["device"]).name for place in places}, {"c"})
        same_tree(old / "tree", tree)


def test_scenario_16_a_lost_mirror_is_replaced():
    fs = Filesystem(image=new_set("--replicas=2"))
    populate(fs / "before")
    fs.unmount()
    os.unlink("a")
    fs.mount("degraded")
    populate(fs / "degraded")
    fs.remount("degraded")
    populate(fs / "remounted")
    refused("device", "remove", fs, "missing", saying="would lose its redundancy")
    refused("balance", fs, saying="needs every device")
    cowfs("device", "replace", "--size=64M", fs, "missing", "c")
    populate(fs / "after")
    found = status(fs)
    equal((names(fs), found["degraded"], found["may_fail"]), ("cb", False, 1))
    refused("device", "replace", fs, "missing", "d", saying="no device is missing")
    tree = describe_tree(fs)
    fs.unmount()
    assert "clean" in cowfs("fsck", "--data", "b", "c")
    assert_whole_without_each("bc", tree)


def test_it_all_works_without_a_mount_and_with_a_key():
    Path("key").write_text("secret")
    Path("in").mkdir()
    populate(Path("in/tree"))
    key = "--passphrase-file=key"
    new_set("--replicas=2", "--encrypt", "--key-cost=test", key)
    cowfs(key, "-d", "a:b", "import", "in", "/")
    cowfs(key, "-d", "a:b", "device", "add", "--size=70M", "/", "c")
    cowfs(key, "-d", "a:b:c", "balance", "/")
    cowfs(key, "-d", "a:b:c", "device", "resize", "/", "c", "64M")
    refused(key, "-d", "b:c", "device", "remove", "/", "a", saying="--degraded")
    run("cowfs", key, "-d", "b:c", "device", "replace", "--size=64M", "/", "missing", "d")
    refused(key, "-d", "a:b:c:d", "ls", saying="a is no longer part of this filesystem")
    cowfs(key, "-d", "b:c:d", "device", "remove", "/", "b")
    assert "clean" in cowfs(key, "fsck", "--data", "c", "d")
    run("cowfs", key, "--degraded", "-d", "d", "extract", "/", "out")
    same_tree("out", describe_tree("in"))


def test_what_is_refused_changes_nothing():
    with Filesystem(image=new_set()) as fs, Filesystem(at="other") as other:
        write_synced(fs / "large", os.urandom(MIB) * 60)
        foreign = Path(new_image("foreign", "64M"))
        before = foreign.read_bytes()
        Path("tiny").write_bytes(bytes(MIB))
        for words, saying in (
            (("add", "foreign"), "holds a cowfs filesystem.*--force"),
            (("add", "--size=1G", "foreign"), "holds a cowfs filesystem.*--force"),
            (("add", "--force", other.image), "is in use"),
            (("add", "--force", "b"), "already part"),
            (("add", "nothing"), "does not exist"),
            (("add", "tiny"), "too small"),
            (("add", "."), "is a directory"),
            (("add", "--size=64M", fs / "inner"), "this very filesystem"),
            (("remove", "foreign"), "not a device of this"),
            (("remove", "b"), "would not fit"),
            (("replace", "a", "b"), "already part"),
            (("resize", "a", "1M"), "too small"),
        ):
            refused("device", words[0], fs, *words[1:], saying=saying)
        refused("device", "resize", fs, "a", "big", status=2, saying="big")
        refused("device", "add", ".", "nothing", saying="cowfs")
        refused("device", "remove", other, other.image, saying="the only device")
        assert foreign.read_bytes() == before
        equal((names(fs), os.listdir(fs)), ("ab", ["large"]))

        os.truncate(fs / "large", MIB)
        cowfs("checkpoint", "create", fs)
        refused("device", "remove", fs, "b", saying="checkpoint")
        refused("device", "replace", "--size=64M", fs, "b", "new", saying="checkpoint")
        assert not Path("new").exists()
        cowfs("device", "add", "--force", fs, "foreign")
        refused("fsck", "foreign", status=8, saying="in use")
        fs.image += ":foreign"
        fs.remount("ro")
        refused("device", "resize", fs, "a", "1G", saying="(?i)read-only")


def test_no_other_user_has_the_daemon_open_a_path():
    with shared_filesystem() as fs:
        Path.cwd().chmod(0o755)
        os.chown(fs, ALICE.uid, ALICE.gid)
        alice = {"user": ALICE.uid, "group": ALICE.gid, "extra_groups": []}
        for words in (
            ("device", "add", "--size=64M", fs, "new"),
            ("device", "replace", "--size=64M", fs, fs.image, "new"),
            ("device", "resize", fs, fs.image, "1G"),
            ("device", "remove", fs, fs.image),
            ("balance", fs),
        ):
            refused(*words, saying="only root or the user who mounted it", **alice)
        assert not Path("new").exists()
        equal(os.path.getsize(fs.image), 256 * MIB)


def test_a_disk_is_added_and_grown_after_it_was_enlarged(fs):
    disk = loop_device(64 * MIB)
    cowfs("device", "add", fs, disk)
    fs.image += f":{disk}"
    refused("device", "resize", fs, disk, "100M", saying="enlarge it first")
    os.truncate("loop.img", 100 * MIB)
    run("losetup", "--set-capacity", disk)
    cowfs("device", "resize", fs, disk, "max")
    equal(of_devices(fs, "size"), [256 * MIB, 100 * MIB])
    populate(fs / "tree")
    cowfs("device", "remove", fs, disk)
    os.close(os.open(disk, os.O_RDONLY | os.O_EXCL))
    fs.image = "mnt.img"


def test_a_disk_that_was_replaced_is_not_taken_for_the_mount_that_names_it():
    disk = loop_device(64 * MIB)
    cowfs("format", disk)
    with Filesystem(image=disk) as fs:
        (fs / "first").touch()
        cowfs("device", "replace", "--size=64M", fs, disk, "new")
        fs.image = "new"
        cowfs("format", disk)
        os.mkdir("second")
        run("mount.cowfs", disk, "second")
        equal(os.listdir("second"), [])
        cowfs("umount", "second")


def slow_replacement():
    """A filesystem, its tree, and the command that moves it to an export that takes its time."""
    server = Server("--filter=delay", "--threads=1", "wdelay=20ms", size=96 * MIB)
    fs = Filesystem(image=new_image("a", "96M"))
    write_synced(fs / "large", os.urandom(MIB) * 40)
    return fs, describe_tree(fs), server, ("device", "replace", fs, "a", server.uri)


def has_begun(fs):
    found = cowfs_json("status", fs)
    old, new = found["devices"][0], found["devices"][-1]
    return (found["reshaping"], old["state"]) == ("replacing", "leaving") and new["used"] > 0


def test_ctrl_c_stops_a_replacement_and_the_same_command_does_the_rest():
    fs, tree, server, words = slow_replacement()
    terminal = Terminal("cowfs", *words)
    terminal.expect(r"moving data.*%")
    terminal.process.send_signal(signal.SIGINT)
    terminal.expect("interrupted")
    equal(terminal.process.wait(), 1)
    eventually(lambda: of_devices(fs, "state") == ["online", "online"])
    cowfs(*words)
    equal(len(of_devices(fs, "state")), 1)
    fs.image = server.uri
    with fs:
        fs.remount()
        same_tree(fs, tree)


def test_a_replacement_goes_on_by_itself_after_a_crash():
    fs, tree, server, words = slow_replacement()
    command = subprocess.Popen(("cowfs", *words), stderr=subprocess.DEVNULL)
    eventually(lambda: has_begun(fs))
    fs.crash()
    equal(command.wait(), 1)
    assert "replacing device 0 by 1" in cowfs("dump", "super", "a")
    assert "clean" in cowfs("fsck", "a", server.uri)
    cowfs("mount", "a", server.uri, fs)
    eventually(lambda: len(cowfs_json("status", fs)["devices"]) == 1)
    same_tree(fs, tree)
    cowfs("umount", fs)
    assert "clean" in cowfs("fsck", "--data", server.uri)


def test_a_member_that_is_away_is_not_taken_for_a_stranger():
    new_set("--replicas=2")
    fs = Filesystem("degraded", image="a")
    refused("device", "add", fs, "b", saying="give it at the next mount")
    refused("device", "replace", fs, "missing", "b", saying="give it at the next mount")
    fs.image = "a:b"
    fs.remount("rw")
    with fs:
        equal(of_devices(fs, "state"), ["online", "online"])


def test_received_files_get_the_replicas_that_they_ask_for():
    with Filesystem(image=new_set(names="abc")) as fs, open("stream", "wb") as stream:
        cowfs("subvolume", "create", fs / "safe")
        cowfs("set", fs / "safe", "replicas=3")
        populate(fs / "safe/tree")
        cowfs("snapshot", "create", fs / "safe", "then")
        cowfs("send", fs / "safe@then", stdout=stream)
    for start, added in (("def", ""), ("g", "hi")):
        with Filesystem(image=new_set(names=start)) as fs, open("stream", "rb") as stream:
            cowfs("receive", fs / "safe", stdin=stream)
            for name in added:
                cowfs("device", "add", fs, name, "--size=64M")
                cowfs("balance", fs)
            equal(status(fs)["metadata_replicas"], 3)
            tree = describe_tree(fs)
            fs.image = ":".join(start + added)
        for kept in start + added:
            alone = Filesystem("ro,degraded", image=kept)
            same_tree(alone, tree)
            alone.unmount()
