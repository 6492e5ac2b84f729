"""cowfs snapshot policy. What depends on time is tested in tests/libcow/policy_test.c."""

import time
from pathlib import Path

from harness import (
    ALICE, BOB, as_user, cowfs, cowfs_json, equal, eventually, refused, shared_filesystem,
)  # fmt: skip


def policy(path, *options):
    return cowfs("snapshot", "policy", path, *options).strip()


def names(path):
    return [snapshot["name"] for snapshot in cowfs_json("snapshot", "list", path)]


def write_and_await_snapshot(file, text):
    before = set(names(file))
    file.write_text(text)
    eventually(lambda: any(
        (file.parent / ".cowfs/snapshots" / name / file.name).read_text() == text
        for name in set(names(file)) - before))  # fmt: skip


def test_a_policy_is_shown_changed_stored_and_ended(fs):
    equal(policy(fs), "no policy")
    refused("snapshot", "policy", fs, "--keep", "last=1", saying="--every")
    refused("snapshot", "policy", fs, "--off", saying="has no policy")
    refused("snapshot", "policy", fs / "missing", "--every", "1s", saying="No such file")
    equal(policy(fs, "--every", "1h30m"), "every 90m, keep all")
    policy(fs, "--keep", "daily=30,last=5")
    for rules in ("", "last", "last=0", "last=-1", "last=1,", "last=1,last=2", "often=3"):
        refused("snapshot", "policy", fs, "--keep", rules, saying="hourly=N", status=2)
    for every in ("", "0", "0s", "500ms", "1.5s", "-1s", "1h30", "9999999999w", "soon"):
        refused("snapshot", "policy", fs, "--every", every, saying="10s, 5m", status=2)
    refused("snapshot", "policy", fs, "--off", "--every", "1s", saying="--off", status=2)
    fs.remount("ro")
    shown = cowfs_json("snapshot", "policy", fs)
    equal((shown["path"], shown["every"], shown["keep"]), ("/", 5400, {"last": 5, "daily": 30}))
    refused("snapshot", "policy", fs, "--off", saying="read-only")
    fs.remount("rw")
    equal(policy(fs, "--off"), "no policy")
    equal(cowfs_json("snapshot", "policy", fs)["every"], None)


def test_the_daemon_takes_and_thins_snapshots_and_then_sleeps(fs):
    file = fs / "file"
    file.write_text("zero")
    fs.snapshot("manual")
    policy(file, "--every", "1s", "--keep", "last=2")
    write_and_await_snapshot(file, "one")
    fs.remount()
    write_and_await_snapshot(file, "two")
    write_and_await_snapshot(file, "three")
    eventually(lambda: len(names(file)) == 3)
    kept = names(file)
    equal(kept[0], "manual")
    (thread,) = (task for task in Path(f"/proc/{fs.daemon.pid}/task").iterdir()
                 if (task / "comm").read_text() == "cowfs-policy\n")  # fmt: skip

    def sleeps_through_an_interval():
        before = (thread / "status").read_text().splitlines()[-8:]
        time.sleep(1.3)
        assert any("ctxt_switches" in line for line in before)
        return (thread / "status").read_text().splitlines()[-8:] == before

    eventually(sleeps_through_an_interval)
    equal(names(file), kept)


def test_users_set_policies_only_on_what_they_own():
    with shared_filesystem() as fs:

        @as_user(ALICE)
        def _():
            (fs / "hers").mkdir()
            (fs / "watched").mkdir()
            policy(fs / "hers", "--every", "1h")
            eventually(lambda: names(fs / "hers"))
            refused("snapshot", "policy", fs, "--every", "1s", saying="only its owner")

        policy(fs / "watched", "--every", "1h")

        @as_user(BOB)
        def _():
            refused("snapshot", "policy", fs / "hers", "--off", saying="another user")
            refused("snapshot", "policy", fs / "hers", "--keep", "last=1", saying="another user")

        @as_user(ALICE)
        def _():
            refused("snapshot", "policy", fs / "watched", "--off", saying="another user")
            equal(policy(fs / "hers", "--off"), "no policy")
