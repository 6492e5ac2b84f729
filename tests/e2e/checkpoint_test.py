"""cowfs checkpoint create, discard and rewind."""

import errno
import os

from harness import (
    ALICE,
    MIB,
    Filesystem,
    Terminal,
    as_user,
    cowfs,
    cowfs_json,
    describe_tree,
    digest,
    equal,
    raises,
    refused,
    run,
    same_tree,
    shared_filesystem,
    write_synced,
)


def checkpoint_of(fs):
    return cowfs_json("status", fs.root)["checkpoint"]


def snapshots_of(fs):
    return [snapshot["name"] for snapshot in cowfs_json("snapshot", "list", fs.root)]


def fill(path):
    with open(path, "wb", buffering=0) as file:
        with raises(errno.ENOSPC):
            while True:
                file.write(bytes(MIB))
        os.fsync(file.fileno())


def test_a_rewind_brings_back_files_and_snapshots():
    with Filesystem(size="64M") as fs:
        (fs / "dir").mkdir()
        (fs / "dir/file").write_bytes(os.urandom(5 * MIB))
        old = fs.snapshot("old")
        in_snapshot = describe_tree(old)
        (fs / "unsynced").write_text("returned before")
        live = describe_tree(fs)
        cowfs("checkpoint", "create", fs / "dir")

        cowfs("snapshot", "delete", f"{fs.root}@old")
        run("rm", "-r", fs / "dir", fs / "unsynced")
        fs.snapshot("new")
        fs.crash()
        fs.mount()
        fill(fs / "filler")
        fs.unmount()
        fs.check()

        cowfs("checkpoint", "rewind", "--force", fs.image)
        fs.check()
        fs.mount()
        same_tree(fs, live)
        equal(snapshots_of(fs), ["old"])
        same_tree(old, in_snapshot)
        equal(checkpoint_of(fs), None)


def test_a_discard_frees_a_full_filesystem_and_keeps_the_changes():
    with Filesystem(size="64M") as fs:
        write_synced(fs / "old", bytes(20 * MIB))
        cowfs("checkpoint", "create", fs.root)
        fill(fs / "filler")
        (fs / "old").unlink()
        assert fs.used() > 40 * MIB
        assert checkpoint_of(fs)["held"] >= 20 * MIB
        cowfs("checkpoint", "discard", fs.root)
        write_synced(fs / "new", bytes(20 * MIB))
        fs.remount()
        equal(sorted(os.listdir(fs)), ["filler", "new"])
        equal(checkpoint_of(fs), None)
        fill(fs / "rest")
        refused("checkpoint", "create", fs.root, saying=r"too full for a checkpoint; free \d+ MiB")


def test_status_and_dump_show_it(fs):
    assert "Checkpoint" not in cowfs("status", fs.root)
    cowfs("checkpoint", "create", fs.root)
    assert "Checkpoint" in cowfs("status", fs.root)
    created = checkpoint_of(fs)["created"]
    fs.unmount()
    equal(cowfs_json("dump", "super", fs.image)["checkpoint"]["created"], created)
    assert "checkpoint  created" in cowfs("dump", "super", fs.image)
    fs.mount("ro")
    equal(checkpoint_of(fs)["created"], created)


def test_what_cannot_be_done_is_refused(fs):
    refused("checkpoint", "discard", fs.root, saying="there is no checkpoint")
    refused("checkpoint", "create", ".", saying="cowfs")
    cowfs("checkpoint", "create", fs.root)
    refused("checkpoint", "create", fs.root, saying="already; run cowfs checkpoint discard")
    refused("checkpoint", "rewind", "--force", fs.image, saying="in use|mounted")
    refused("checkpoint", "rewind", "--force", "missing.img", saying="missing.img")
    fs.remount("ro")
    refused("checkpoint", "discard", fs.root, saying="[Rr]ead-only")
    fs.remount()
    cowfs("checkpoint", "discard", fs.root)
    fs.unmount()
    refused("checkpoint", "rewind", "--force", fs.image, saying="has no checkpoint")
    fs.mount()


def test_a_rewind_brings_back_subvolumes_and_a_purge_must_wait(fs):
    cowfs("subvolume", "create", fs / "kept")
    (fs / "kept/secret").write_text("secret")
    cowfs("checkpoint", "create", fs / "kept")
    refused("purge", "--force", fs / "kept/secret", saying="checkpoint")
    cowfs("clone", fs / "kept", fs / "later")
    cowfs("subvolume", "delete", "--force", fs / "kept")
    fs.unmount()
    cowfs("checkpoint", "rewind", "--force", fs.image)
    fs.mount()
    equal(os.listdir(fs), ["kept"])
    equal((fs / "kept/secret").read_text(), "secret")


def test_a_rewind_asks_first():
    with Filesystem(size="64M") as fs:
        cowfs("checkpoint", "create", fs.root)
        (fs / "later").touch()
        fs.unmount()
        before = digest(fs.image)
        refused("checkpoint", "rewind", fs.image, saying="destroys all changes since .*--force")
        for answer, status in (b"n\n", 1), (b"y\n", 0):
            equal(digest(fs.image), before)
            terminal = Terminal("cowfs", "checkpoint", "rewind", fs.image)
            terminal.expect(r"destroys all changes since .*\[y/N\]")
            os.write(terminal.fd, answer)
            equal(terminal.process.wait(), status)
        fs.mount()
        equal(os.listdir(fs), [])


def test_owning_the_root_directory_is_not_enough():
    with shared_filesystem() as fs:
        os.chown(fs.root, ALICE.uid, ALICE.gid)

        @as_user(ALICE)
        def _():
            refused("checkpoint", "create", fs.root, saying="only root or the user who mounted")

        cowfs("checkpoint", "create", fs.root)

        @as_user(ALICE)
        def _():
            refused("checkpoint", "discard", fs.root, saying="only root or the user who mounted")

        assert checkpoint_of(fs)
