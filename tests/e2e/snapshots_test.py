"""Snapshots, and the hidden tree in which they are browsed."""

import os
import random
import time
from datetime import datetime, timedelta, timezone
from errno import EEXIST, EISDIR, ENOENT, EPERM, EROFS, ESTALE, EXDEV
from pathlib import Path

from harness import (
    FULL, MIB, Filesystem, cowfs, cowfs_json, equal, in_background, join, raises, refused, run,
    shell,
)  # fmt: skip
from harness import snapshot_names as names


def test_holds_every_write_before_it_and_is_durable(fs):
    with open(fs / "file", "wb", buffering=0) as file:
        file.write(b"before")
        old = fs.snapshot("s")
        file.write(b" and after")
        equal((old / "file").read_text(), "before")
        fs.crash()
    fs.mount()
    equal((old / "file").read_text(), "before")


def test_are_listed_oldest_first_under_any_name(fs):
    equal(names(fs), [])
    given = ["z", "-a", "new\nline\033[2J", "\udcff é", "x" * 255]
    for name in given:
        assert fs.snapshot(name).is_dir()
    given += [cowfs("snapshot", "create", fs).strip() for _ in range(3)]
    equal((names(fs), len(set(given))), (given, 8))
    equal(sorted(os.listdir(fs / ".cowfs/snapshots")), sorted(given))
    made = cowfs_json("snapshot", "create", fs, "last")
    equal((cowfs_json("snapshot", "list", fs)[-1], made["path"]), (made, "/"))
    created = datetime.strptime(made["created"][:19] + made["created"][-1], "%Y-%m-%dT%H:%M:%S%z")
    assert abs(created.timestamp() - time.time()) < 600
    table = cowfs("snapshot", "list", fs).splitlines()
    assert len(table) == 10 and table[3].startswith(r"new\nline\x1b[2J  "), table


def test_a_list_longer_than_one_reply_is_whole(fs):
    given = [f"{i:06}".ljust(255, "x") for i in range(100_000 if FULL else 1000)]
    for name in given:
        fs.snapshot(name)
    assert names(fs) == given == sorted(os.listdir(fs / ".cowfs/snapshots"))
    equal(shell("(cowfs snapshot list --json mnt || true) | head -n 1"), "[\n")
    operands = [f"@{name}" for name in given[:1000]] * 3  # longer than one request
    equal(cowfs_json("snapshot", "delete", "-n", *operands, cwd=fs)["snapshots"], 1000)


def test_many_can_be_taken_at_once(fs):
    shell("seq 60 | xargs -P 60 -n 1 cowfs snapshot create mnt")
    equal(sorted(map(int, names(fs))), list(range(1, 61)))


def test_a_mistake_is_explained_and_changes_nothing(fs):
    shell("mkdir dir; touch file", cwd=fs)
    old = fs.snapshot("s")
    refused("snapshot", "create", fs, "s", saying='already has a snapshot "s"')
    for name in ("", ".", "..", "a/b", "a@b", "x" * 256):
        refused("snapshot", "create", fs, name, saying="cannot name a snapshot")
    for path in ("mnt/dir", "mnt/file"):
        refused("snapshot", "delete", f"{path}@s", saying=f"{path}: .* holds files outside it")
        refused("snapshot", "delete", "mnt@s", f"{path}@s", saying="holds files outside it")
    refused("snapshot", "delete", "mnt@s", "mnt/gone@s", saying="mnt/gone: exists neither")
    refused("snapshot", "create", "mnt/gone", saying="mnt/gone: No such file")
    refused("snapshot", "list", "mnt/gone", saying="mnt/gone: No such file")
    for path in (old, old.parent):
        refused("snapshot", "create", path, saying="read-only")
        refused("snapshot", "delete", f"{path}@s", saying="read-only")
    refused("snapshot", "delete", "mnt@s", "mnt@typo", saying='mnt: has no snapshot "typo"')
    equal(names(fs), ["s"])


def test_deleting_them_gives_their_space_back(fs):
    empty = fs.used()
    for name in "ab":
        (fs / "file").write_bytes(random.randbytes(MIB) * 30)
        fs.snapshot(name)
    os.unlink(fs / "file")
    assert fs.used() - empty >= 60 * MIB
    cowfs("snapshot", "delete", "@a", "../mnt/@b", cwd=fs)
    equal(names(fs), [])
    assert fs.used() - empty < 4 * MIB


def test_the_hidden_directory_is_unlisted_and_its_name_reserved(fs):
    os.mkdir(fs / "dir")
    equal((os.listdir(fs), os.listdir(fs / "dir/.cowfs")), (["dir"], ["at", "snapshots"]))
    for attempt in (os.mkdir, os.mkfifo, lambda path: os.symlink("x", path)):
        with raises(EEXIST):
            attempt(fs / ".cowfs")
    with raises(EISDIR):
        (fs / ".cowfs").write_text("")
    for old, new in (("dir", ".cowfs"), (".cowfs", "other")):
        with raises(EPERM):
            os.rename(fs / old, fs / new)
    with raises(EPERM):
        os.rmdir(fs / ".cowfs")
    os.rmdir(fs / "dir")


def test_nothing_in_one_can_change(fs):
    shell("mkdir dir; echo data > file", cwd=fs)
    old = fs.snapshot("s")
    for attempt in (
        lambda: os.open(old / "file", os.O_WRONLY),
        lambda: os.open(old / "file", os.O_RDONLY | os.O_TRUNC),
        lambda: os.chmod(old / "file", 0o600),
        lambda: os.utime(old / "file"),
        lambda: os.setxattr(old / "file", "user.a", b""),
        lambda: os.unlink(old / "file"),
        lambda: os.rmdir(old / "dir"),
        lambda: os.mkdir(old / "new"),
        lambda: os.rename(old / "file", fs / "moved"),
        lambda: os.rename(fs / "file", old / "moved"),
        lambda: os.link(fs / "file", old / "linked"),
    ):
        with raises(EROFS):
            attempt()
    with raises(EXDEV):
        os.link(old / "file", fs / "linked")
    assert "Read-only" in run("chattr", "+d", old / "file", status=1).stderr
    assert run("rmdir", old, status=None).returncode
    equal((old / "file").read_text(), "data\n")


def test_keeps_links_and_xattrs_under_inode_numbers_of_its_own(fs):
    shell("echo data > a; ln a b; ln -s a link; setfattr -n user.k -v old a", cwd=fs)
    old = fs.snapshot("s")
    shell("setfattr -n user.k -v new a; rm link", cwd=fs)
    assert os.path.samefile(old / "a", old / "b") and not os.path.samefile(old / "a", fs / "a")
    equal((os.readlink(old / "link"), os.getxattr(old / "b", "user.k")), ("a", b"old"))
    shell("cp .cowfs/snapshots/s/a a", cwd=fs)


def test_every_directory_shows_the_snapshots_that_have_it(fs):
    fs.snapshot("without")
    shell("mkdir -p a/b; echo data > a/b/file", cwd=fs)
    fs.snapshot("with")
    shell("rm a/b/file; mv a/b moved", cwd=fs)
    equal(os.listdir(fs / "a/.cowfs/snapshots"), ["with"])
    assert not (fs / "a/.cowfs/snapshots/without").exists()
    equal((fs / "a/.cowfs/snapshots/with/b/file").read_text(), "data\n")
    equal((fs / "moved/.cowfs/snapshots/with/file").read_text(), "data\n")


def test_one_directory_can_be_used_by_two_paths_at_once(fs):
    os.makedirs(fs / "a/b/c")
    paths = [fs.snapshot("s") / "a/b", fs / "a/.cowfs/snapshots/s/b", fs / "a/b/.cowfs/snapshots/s"]
    fds = [os.open(path, os.O_RDONLY) for path in paths]
    equal(len({os.stat(path / "c").st_ino for path in paths}), 1)
    for path, fd in zip(paths, fds):
        os.fchdir(fd)
        equal((Path.cwd(), os.listdir()), (path, ["c"]))
        assert os.path.samefile("..", path.parent)
        os.close(fd)


def test_a_deleted_one_is_never_served_even_under_a_reused_name(fs):
    shell("mkdir dir; echo first > dir/file", cwd=fs)
    paths = [fs.snapshot("s") / "dir", fs / "dir/.cowfs/snapshots/s"]
    os.chdir(paths[0])
    with open(paths[1] / "file", "rb", buffering=0) as file:
        equal((file.read(), Path("file").read_text()), (b"first\n", "first\n"))
        equal((os.listdir(), os.listdir(paths[1].parent)), (["file"], ["s"]))
        cowfs("snapshot", "delete", f"{fs.root}@s")
        for attempt in (lambda: os.pread(file.fileno(), 6, 0), os.listdir, Path("file").stat):
            with raises(ESTALE):
                attempt()
    equal(os.listdir(paths[1].parent), [])
    for path in paths:
        with raises(ENOENT):
            os.stat(path / "file")
    (fs / "dir/file").write_text("second")
    fs.snapshot("s")
    equal([(path / "file").read_text() for path in paths], ["second"] * 2)


def test_can_come_and_go_under_writers_and_readers(fs):
    def write():
        while not Path("done").exists():
            for name in "abcdefgh":
                (fs / "new").write_bytes(name.encode() * random.randrange(1, 300_000))
                os.rename(fs / "new", fs / name)

    def read():
        while not Path("done").exists():
            try:
                for path in (fs / ".cowfs/snapshots/s").glob("?"):
                    equal(set(path.read_bytes()), {ord(path.name)})
            except OSError as error:
                assert error.errno in (ESTALE, ENOENT), error

    pids = in_background(write), in_background(read)
    for _ in range(1000 if FULL else 40):
        fs.snapshot("s")
        cowfs("snapshot", "delete", "mnt@s")
    Path("done").touch()
    join(*pids)


def test_an_operand_may_be_repeated_and_in_any_mount(fs):
    with Filesystem(at="other") as other:
        fs.snapshot("x"), other.snapshot("x"), other.snapshot("stays")
        cowfs("snapshot", "delete", "mnt@x", "other@x", "mnt/@x", "mnt@x")
        equal((names(fs), names(other)), ([], ["stays"]))


def test_sizes_tell_what_deleting_frees(fs):
    (fs / "both").write_bytes(random.randbytes(8 * MIB))
    (fs / "first").write_bytes(random.randbytes(4 * MIB))
    fs.snapshot("a")
    os.unlink(fs / "first")
    fs.snapshot("b")
    os.unlink(fs / "both")
    sizes = [snapshot["exclusive"] // MIB for snapshot in cowfs_json("snapshot", "list", fs)]
    equal(sizes, [4, 0])
    assert " 4.0 MiB " in cowfs("snapshot", "list", fs)
    equal(cowfs_json("snapshot", "delete", "--dry-run", "mnt@a", "mnt@a")["frees"] // MIB, 4)
    frees = cowfs_json("snapshot", "delete", "--dry-run", "mnt@a", "mnt@b")["frees"]
    assert "2 snapshots would free 12.0 MiB" in cowfs("snapshot", "delete", "-n", "mnt@a", "mnt@b")
    equal(names(fs), ["a", "b"])
    before = fs.used()
    cowfs("snapshot", "delete", "mnt@a", "mnt@b")
    assert abs(before - fs.used() - frees) <= MIB


def test_a_held_one_cannot_be_deleted(fs):
    fs.snapshot("free"), fs.snapshot("s")
    cowfs("snapshot", "hold", "mnt@s")
    fs.crash()
    fs.mount()
    equal([snapshot["held"] for snapshot in cowfs_json("snapshot", "list", fs)], [False, True])
    refused("snapshot", "delete", "mnt@free", "mnt@s", saying='"s" is held; .* release')
    equal(names(fs), ["free", "s"])
    for verb in ("hold", "release"):
        refused("snapshot", verb, "mnt@typo", saying='has no snapshot "typo"')
        refused("snapshot", verb, "mnt", saying="PATH@NAME", status=2)
    cowfs("snapshot", "release", "mnt@s")
    cowfs("snapshot", "delete", "mnt@free", "mnt@s")
    equal(names(fs), [])


def test_renaming_one_moves_its_path_and_disturbs_nobody_in_it(fs):
    shell("mkdir dir; echo data > dir/file", cwd=fs)
    old, new = fs.snapshot("old"), fs / ".cowfs/snapshots/new\n\udcff"
    fs.snapshot("taken")
    assert not new.exists()
    os.chdir(old / "dir")
    with open("file") as file:
        cowfs("snapshot", "rename", f"{fs.root}@old", new.name)
        equal((old.exists(), (new / "dir/file").read_text()), (False, "data\n"))
        equal((file.read(), os.listdir()), ("data\n", ["file"]))
    os.chdir(fs.root.parent)
    refused("snapshot", "rename", f"mnt@{new.name}", "taken", saying='already has .* "taken"')
    refused("snapshot", "rename", "mnt@taken", "a@b", saying="cannot name a snapshot")
    refused("snapshot", "rename", "mnt@old", "x", saying='has no snapshot "old"')
    equal(names(fs), [new.name, "taken"])


def test_one_of_a_directory_shows_and_holds_only_that(fs):
    shell("mkdir -p a/b ab; echo old > a/b/file; ln -s a link", cwd=fs)
    empty = fs.used()
    (fs / "outside").write_bytes(random.randbytes(20 * MIB))
    equal(cowfs_json("snapshot", "create", "../link/", "s", cwd=fs / "ab")["path"], "/a")
    shell("rm outside; echo new > a/b/file", cwd=fs)
    assert fs.used() - empty < 4 * MIB
    equal(shell("cat a/.cowfs/snapshots/s/b/file a/b/.cowfs/snapshots/s/file", cwd=fs), "old\n" * 2)
    equal([os.listdir(fs / dir / ".cowfs/snapshots") for dir in (".", "ab")], [[], []])
    fs.snapshot("whole")
    cowfs("snapshot", "create", "mnt/ab", "sibling")
    equal(names(fs), ["s", "whole", "sibling"])
    equal([names(fs / path) for path in ("a", "a/b", "a/b/file")], [["s", "whole"]] * 3)
    os.rename(fs / "a", fs / "moved")
    equal(names(fs / "moved"), ["s", "whole"])
    shell("rmdir ab; cowfs snapshot delete moved@s ab@sibling", cwd=fs)
    equal(names(fs), ["whole"])


def test_one_of_a_file_shows_in_its_parent_alone(fs):
    shell("mkdir dir; echo old > 'dir/a@b c'; touch dir/other", cwd=fs)
    cowfs("snapshot", "create", "mnt/dir/a@b c", "s")
    (fs / "dir/a@b c").write_text("new")
    for dir, change in (("dir", ":"), ("moved", "mv dir moved"), ("dir", "mv moved dir; rm dir/a*")):
        shell(change, cwd=fs)
        snapshots = fs / dir / ".cowfs/snapshots"
        equal((os.listdir(snapshots), os.listdir(snapshots / "s")), (["s"], ["a@b c"]))
        equal((snapshots / "s/a@b c").read_text(), "old\n")
        assert not (snapshots / "s/other").exists()
    equal((os.listdir(fs / ".cowfs/snapshots"), names(fs / "dir/other")), ([], []))
    with raises(EROFS):
        (snapshots / "s/other").touch()
    cowfs("clone", snapshots / "s/a@b c", fs / "back")
    equal((fs / "back").read_text(), "old\n")
    os.chdir(snapshots / "s")
    cowfs("snapshot", "delete", f"{fs.root}/dir/a@b c@s")
    for attempt in (os.listdir, Path("a@b c").read_text):
        with raises(ESTALE):
            attempt()


def test_a_time_leads_to_the_newest_snapshot_by_then(fs):
    shell("mkdir dir other", cwd=fs)
    at, moments = fs / "dir/.cowfs/at", []
    assert not (at / "now").exists()
    for number, path in enumerate((".", "dir", "other", ".")):
        (fs / "dir/file").write_text(str(number))
        moments.append(cowfs_json("snapshot", "create", fs / path)["created"])
        equal((at / "now/file").read_text(), "0113"[number])
    equal([(at / moment / "file").read_text() for moment in moments], list("0113"))
    soon = datetime.now(timezone(timedelta(hours=-7))) + timedelta(minutes=2)
    for word in (soon.isoformat(), f"{soon.astimezone():%F %H:%M}", f"@{soon.timestamp():.0f}"):
        equal((at / word / "file").read_text(), "3")
    for word in ("10m ago", "yesterday", "2001-01-01", "nonsense", "2026-02-30"):
        assert not (at / word).exists(), word
    equal(os.listdir(at), [])
    cowfs("clone", at / moments[0] / "file", fs / "copy")
    equal((fs / "copy").read_text(), "0")


def test_a_path_that_is_gone_names_those_that_hold_it(fs):
    shell("""mkdir dir; touch dir/file other; cowfs snapshot create . whole
             cowfs snapshot create dir/file lone; cowfs snapshot create other apart
             rm -r dir; cowfs snapshot create . later""", cwd=fs)
    equal([names(fs / "dir"), names(fs / "dir/file")], [["whole", "lone"]] * 2)
    for operand in ("mnt/dir@lone", "mnt/dir/file@lone", "mnt/dir/file@whole"):
        cowfs("snapshot", "hold", operand)
        cowfs("snapshot", "release", operand)
    before = cowfs_json("snapshot", "list", "--brief", fs)
    for verb, *more in (("hold",), ("release",), ("delete",), ("rename", "new")):
        refused("snapshot", verb, "mnt/typo@whole", *more, saying="mnt/typo: exists neither")
    refused("snapshot", "list", "mnt/dir/typo", saying="No such file")
    equal(cowfs_json("snapshot", "list", "--brief", fs), before)
