"""Subvolumes and clones, and mounting a part of a filesystem."""

import os
import random
from errno import EROFS, ESTALE, EXDEV
from pathlib import Path

from harness import (
    MIB, Filesystem, Terminal, cowfs, cowfs_json, describe_tree, digest, equal, mount_at, raises,
    refused, same_tree, shell, snapshot_names,
)  # fmt: skip


def paths(path):
    return [subvolume["path"] for subvolume in cowfs_json("subvolume", "list", path)]


def nest(fs):
    shell("""cowfs subvolume create outer; mkdir outer/dir; cowfs subvolume create outer/dir/inner
             echo top > file; echo outer > outer/file; echo inner > outer/dir/inner/file""", cwd=fs)


def test_they_nest_and_move(fs):
    nest(fs)
    equal(paths(fs), ["/", "/outer", "/outer/dir/inner"])
    equal(paths(fs / "outer/dir"), ["/outer", "/outer/dir/inner"])
    with raises(EXDEV):
        os.rename(fs / "outer/file", fs / "moved")
    os.rename(fs / "outer/dir/inner", fs / "new\nname")
    fs.remount()
    equal((paths(fs), (fs / "new\nname/file").read_text()), (["/", "/outer", "/new\nname"], "inner\n"))
    equal(cowfs("subvolume", "list", fs).splitlines()[3].split()[0], r"/new\nname")


def test_one_is_made_as_a_directory_is(fs):
    shell("mkdir dir; touch file; ln -s dir link; ln -s nowhere dangling", cwd=fs)
    assert not (fs / "dir/a@b").exists() and not os.listdir(fs / "dir")  # both are now cached
    cowfs("subvolume", "create", "../link/./a@b//", cwd=fs / "dir", umask=0o027)
    equal((os.listdir(fs / "dir"), os.stat(fs / "dir/a@b").st_mode), (["a@b"], 0o40750))
    old = fs.snapshot("s")
    for path, saying in (
        ("mnt", "already exists"), ("mnt/file", "already exists"), ("mnt/dangling", "already exists"),
        ("mnt/no/such", "does not exist"), ("mnt/file/x", "does not exist"),
        ("mnt/" + "x" * 256, "too long"), ("mnt/.cowfs", "read-only"), (old / "dir", "read-only"),
        ("elsewhere", "not in a mounted cowfs"),
    ):  # fmt: skip
        refused("subvolume", "create", path, saying=saying)
    equal(paths(fs), ["/", "/dir/a@b"])


def test_one_that_holds_another_goes_only_with_it(fs):
    empty = fs.used()
    nest(fs)
    (fs / "outer/dir/inner/large").write_bytes(random.randbytes(20 * MIB))
    cowfs("snapshot", "create", "mnt/outer/dir/inner", "s")
    for flags in ([], ["--force"]):
        refused("subvolume", "delete", *flags, "mnt/outer", saying="/outer/dir/inner; use -r")
    refused("subvolume", "delete", "-r", "mnt/outer", saying="not empty; use --force")
    cowfs("snapshot", "hold", "mnt/outer/dir/inner@s")
    refused("subvolume", "delete", "-rf", "mnt/outer", saying="held")
    cowfs("snapshot", "release", "mnt/outer/dir/inner@s")
    equal(len(paths(fs)), 3)
    cowfs("subvolume", "delete", "-rf", "mnt/outer/")
    equal((paths(fs), os.listdir(fs)), (["/"], ["file"]))
    assert fs.used() - empty < 4 * MIB


def test_deleting_refuses_what_is_no_subvolume_and_asks_on_a_terminal(fs):
    shell("cowfs subvolume create v; touch v/file; mkdir dir; ln -s v link", cwd=fs)
    for name in ("dir", "v/file", "link"):
        refused("subvolume", "delete", "-f", fs / name, saying="is not a subvolume")
    refused("subvolume", "delete", "-rf", fs, saying="mounted here")
    refused("subvolume", "delete", "mnt/typo", saying="No such file")
    for answer, status in ((b"n\n", 1), (b"y\n", 0)):
        assert (fs / "v/file").exists()
        terminal = Terminal("cowfs", "subvolume", "delete", "mnt/v")
        terminal.expect("is not empty")
        os.write(terminal.fd, answer)
        equal(terminal.process.wait(), status)
    assert not (fs / "v").exists()


def test_nothing_of_a_deleted_one_is_served(fs):
    nest(fs)
    inner = fs / "outer/dir/inner"
    cowfs("snapshot", "create", inner, "s")
    fds = [os.open(path, os.O_RDONLY) for path in (inner / "file", inner / ".cowfs/snapshots/s/file")]
    os.chdir(inner)
    equal([os.pread(fd, 9, 0) for fd in fds] + os.listdir(), [b"inner\n"] * 2 + ["file"])
    cowfs("subvolume", "delete", "-rf", fs / "outer")
    for fd in fds:
        with raises(ESTALE):
            os.pread(fd, 9, 0)
        os.close(fd)
    for attempt in (os.listdir, Path("file").stat):
        with raises(ESTALE):
            attempt()
    cowfs("subvolume", "create", fs / "outer")
    equal(os.listdir(fs / "outer"), [])


def test_a_recursive_snapshot_takes_and_deletes_the_nested_ones(fs):
    nest(fs)
    equal(os.listdir(fs.snapshot("flat") / "outer"), [])
    cowfs("snapshot", "create", "mnt/outer/dir/inner", "taken")
    refused("snapshot", "create", "-r", fs, "taken", saying="a subvolume in it already has")
    for name in ("all", "again"):
        cowfs("snapshot", "create", "-r", fs, name)
    (fs / "outer/dir/inner/file").write_text("changed")
    old = fs / ".cowfs/snapshots"
    equal((old / "all/outer/dir/inner/file").read_text(), "inner\n")
    equal(cowfs_json("snapshot", "list", "mnt/outer")[0]["path"], "/outer")
    equal(cowfs_json("snapshot", "delete", "-rn", "mnt@all")["snapshots"], 3)
    cowfs("snapshot", "delete", "-r", "mnt/outer@all")
    equal(os.listdir(old / "all/outer"), [])
    cowfs("snapshot", "delete", "mnt@all", "mnt@again")
    equal(snapshot_names("mnt/outer/dir/inner"), ["taken", "again"])


def test_a_clone_of_a_directory_goes_its_own_way(fs):
    shell("mkdir -p a/sub; echo old > a/sub/file; ln a/sub/file outside; ln -s sub a/link", cwd=fs)
    (fs / "a/large").write_bytes(random.randbytes(30 * MIB))
    before, tree = fs.used(), describe_tree(fs / "a")
    fs.snapshot("s")
    assert not (fs / "live").exists()
    cowfs("clone", "a/", "live/", cwd=fs)
    (fs / "a/sub/file").write_text("new")
    cowfs("clone", "mnt/a@s", "mnt/named")
    cowfs("clone", "mnt/.cowfs/snapshots/s/a", "mnt/browsed")
    shell("rm -r a; cowfs clone a@s gone; cowfs snapshot delete @s", cwd=fs)
    for name in ("live", "named", "browsed", "gone"):
        same_tree(fs / name, tree)
        equal(os.stat(fs / name / "sub/file").st_nlink, 1)
        (fs / name / "sub/file").write_text(name)
    assert fs.used() - before < 4 * MIB
    equal(paths(fs), ["/", "/live", "/named", "/browsed", "/gone"])


def test_a_clone_of_a_file_shares_its_data(fs):
    (fs / "logo@2x.png").write_bytes(random.randbytes(30 * MIB))
    expected, before = digest(fs / "logo@2x.png"), fs.used()
    assert not (fs / "a").exists() and os.listdir(fs) == ["logo@2x.png"]
    shell("""cowfs snapshot create . s; cowfs subvolume create v
             cowfs clone logo@2x.png a; cowfs clone logo@2x.png@ v/b@
             rm logo*; cowfs clone logo@2x.png@s c; cowfs snapshot delete @s""", cwd=fs)
    equal([digest(fs / name) for name in ("a", "v/b@", "c")], [expected] * 3)
    equal(sorted(os.listdir(fs)), ["a", "c", "v"])
    assert fs.used() - before < 4 * MIB


def test_a_mistake_in_a_clone_names_the_path_at_fault(fs):
    shell("mkdir dir; mkfifo fifo; cowfs snapshot create . s; touch new", cwd=fs)
    with Filesystem(at="other"):
        for source, target, saying in (
            ("mnt/typo", "mnt/x", "mnt/typo: No such file"),
            ("mnt/dir@typo", "mnt/x", 'mnt/dir: has no snapshot "typo"'),
            ("mnt/new@s", "mnt/x", 'mnt/new: is not in the snapshot "s"'),
            ("mnt/fifo", "mnt/x", "mnt/fifo: is neither"),
            ("mnt/.cowfs/snapshots", "mnt/x", "name the live directory"),
            ("mnt/dir", "mnt/new", "mnt/new: already exists"),
            ("mnt/new", "mnt/no/x", "mnt/no/x: the directory"),
            ("mnt/new", "x", "x: .* not in a mounted cowfs"),
            ("mnt/new", "other/x", "not in the same mount"),
        ):
            refused("clone", source, target, saying=saying)
    equal(sorted(os.listdir(fs)), ["dir", "fifo", "new"])


def test_a_promoted_clone_keeps_the_history_when_its_origin_goes(fs):
    shell("""cowfs subvolume create a; echo 1 > a/file; cowfs snapshot create a early
             echo 2 > a/file; cowfs clone a b; cowfs snapshot create a late""", cwd=fs)
    equal(cowfs_json("subvolume", "list", "mnt/b")[0]["origin"], "/a")
    refused("promote", "mnt/a", saying="is not a clone")
    refused("promote", "mnt/b/file", saying="is not a subvolume")
    cowfs("promote", "mnt/b")
    equal((snapshot_names("mnt/a"), snapshot_names("mnt/b")), (["late"], ["early"]))
    cowfs("subvolume", "delete", "-f", "mnt/a")
    equal(shell("cat .cowfs/snapshots/early/file file", cwd=fs / "b"), "1\n2\n")


def test_a_mounted_subvolume_works_and_is_all_that_can_be_reached(fs):
    nest(fs)
    shell("cowfs clone outer a,b; cowfs snapshot create . top", cwd=fs)
    fs.remount("subvol=outer/")
    shell("""echo new > new; mv new dir; mkdir made; chmod 750 .; setfattr -n user.a -v b .
             cowfs snapshot create . s; rm file; cowfs clone file@s back; cowfs clone dir copy
             cowfs subvolume delete -f copy; cowfs sync .""", cwd=fs)
    equal(sorted(os.listdir(fs)), ["back", "dir", "made"])
    equal((snapshot_names(fs), os.listdir(fs / ".cowfs/snapshots")), (["s"], ["s"]))
    equal(paths(fs), ["/outer", "/outer/dir/inner"])
    refused("clone", "mnt@top", "mnt/x", saying="has no snapshot")
    refused("subvolume", "delete", "-rf", fs, saying="mounted here")
    fs.remount('subvol="/a,b"')
    refused("promote", fs, saying="outside this mount")
    equal(cowfs_json("subvolume", "list", fs)[0]["origin"], None)
    fs.remount()
    equal((os.stat(fs / "outer").st_mode, os.listxattr(fs / "outer")), (0o40750, ["user.a"]))
    equal((os.listxattr(fs), (fs / "file").read_text()), ([], "top\n"))


def test_the_default_is_what_a_plain_mount_shows(fs):
    nest(fs)
    refused("subvolume", "set-default", "mnt/outer/dir", saying="is not a subvolume")
    cowfs("subvolume", "set-default", "mnt/outer")
    equal([row["default"] for row in cowfs_json("subvolume", "list", fs)], [False, True, False])
    refused("subvolume", "delete", "-rf", "mnt/outer", saying="default")
    fs.remount()
    equal((fs / "file").read_text(), "outer\n")
    fs.remount("subvol=/")
    cowfs("subvolume", "set-default", fs)
    fs.remount()
    equal((fs / "file").read_text(), "top\n")


def test_a_mounted_snapshot_is_read_only_and_alone(fs):
    nest(fs)
    shell("cowfs snapshot create -r . s; cowfs snapshot create . other; rm outer/file", cwd=fs)
    fs.remount("snapshot=/outer@s")
    assert "ro" in mount_at(fs.root).options
    equal(shell("cat file dir/inner/file", cwd=fs), "outer\ninner\n")
    with raises(EROFS):
        (fs / "new").touch()
    fs.remount("snapshot=@s")
    equal((snapshot_names(fs), (fs / ".cowfs").exists()), (["s"], False))
    refused("snapshot", "delete", "-n", "mnt@other", saying="read-only")
    refused("snapshot", "create", fs, saying="read-only")


def test_an_ephemeral_mount_leaves_nothing_behind(fs):
    nest(fs)
    shell("cowfs snapshot create outer s; echo later > outer/file", cwd=fs)
    tree, before = describe_tree(fs), fs.used()
    for options, text in (("", "top\n"), ("subvol=outer", "later\n"), ("snapshot=outer@s", "outer\n")):
        for end in (fs.unmount, fs.crash):
            fs.remount(f"ephemeral,{options}")
            equal((fs / "file").read_text(), text)
            (fs / "file").write_bytes(random.randbytes(10 * MIB))
            shell("cowfs subvolume create v; cowfs snapshot create -r . kept", cwd=fs)
            refused("subvolume", "set-default", "mnt/v", saying="ephemeral")
            end()
            fs.mount()
    same_tree(fs, tree)
    equal(len(paths(fs)), 3)
    assert fs.used() - before < 4 * MIB


def test_what_cannot_be_mounted_is_refused(fs):
    shell("mkdir dir; touch file; cowfs snapshot create . s", cwd=fs)
    fs.unmount()
    for options, status, saying in (
        ("subvol=typo", 1, "cannot mount typo: No such file"),
        ("subvol=dir", 1, "is not a subvolume"),
        ("subvol=..", 1, "not the name of a file"),
        ("snapshot=/@typo", 1, 'has no snapshot "typo"'),
        ("snapshot=file@s", 1, "is not a directory"),
        ("subvol=", 2, "needs a path"),
        ("snapshot=s", 2, "PATH@NAME"),
        ("subvol=/,snapshot=/@s", 2, "exclude each other"),
        ("ro,ephemeral", 2, "exclude each other"),
    ):
        refused("mount", "-o", options, fs.image, fs, status=status, saying=saying)
        assert not mount_at(fs.root)
    fs.mount()


def test_promote_names_the_snapshot_that_both_have(fs):
    shell("""cowfs subvolume create a; cowfs snapshot create a s; cowfs clone a b
             cowfs snapshot create b s""", cwd=fs)
    refused("promote", fs / "b", saying='origin have a snapshot "s"; see cowfs snapshot rename')
    equal([snapshot_names(fs / "a"), snapshot_names(fs / "b")], [["s"], ["s"]])
