"""POSIX: directories, links, special files and renames."""

import os
import socket
import stat
from errno import EEXIST, EINVAL, EISDIR, ENAMETOOLONG, ENOENT, ENOTDIR, ENOTEMPTY
from pathlib import Path

from harness import Skip, equal, in_background, join, libc_call, needs_root, raises, run, shell

AT_FDCWD, NOREPLACE, EXCHANGE, WHITEOUT = -100, 1, 2, 4


def rename(old, new, flags):
    libc_call("renameat2", AT_FDCWD, os.fsencode(old), AT_FDCWD, os.fsencode(new), flags)


def test_a_name_is_any_255_bytes(fs):
    names = ["x" * 255, os.fsdecode(bytes(b for b in range(1, 256) if b != ord("/"))), "..."]
    for name in names:
        (fs / name).write_bytes(os.fsencode(name))
    for attempt in (os.stat, os.mkdir):
        with raises(ENAMETOOLONG):
            attempt(fs / ("x" * 256))
    fs.remount()
    equal(sorted(os.listdir(fs)), sorted(names))
    equal([os.fsdecode((fs / name).read_bytes()) for name in names], names)


def test_directories_count_their_subdirectories_and_go_only_when_empty(fs):
    os.makedirs(fs / "a/b")
    os.mkdir(fs / "a/c")
    equal(os.stat(fs / "a").st_nlink, 4)
    with raises(ENOTEMPTY):
        os.rmdir(fs / "a")
    os.rename(fs / "a/b", fs / "b")
    os.rmdir(fs / "a/c")
    equal((os.stat(fs / "a").st_nlink, os.stat(fs).st_nlink), (2, 4))
    equal(shell("ls -a mnt/b").split(), [".", ".."])


def test_changing_a_directory_moves_its_times(fs):
    for change in ("touch a", "ln a b", "mv b c", "rm c", "mkdir d", "rmdir d"):
        os.utime(fs, (1, 1))
        shell(change, cwd=fs)
        assert os.stat(fs).st_mtime > 1, change


def test_hard_links_share_one_file(fs):
    (fs / "a").write_text("one")
    os.mkdir(fs / "dir")
    os.link(fs / "a", fs / "dir/b")
    (fs / "dir/b").write_text("two")
    fs.remount()
    assert os.path.samefile(fs / "a", fs / "dir/b")
    equal(((fs / "a").read_text(), os.stat(fs / "a").st_nlink), ("two", 2))
    os.rename(fs / "a", fs / "dir/b")  # two names of one file: nothing happens
    os.unlink(fs / "a")
    equal(((fs / "dir/b").read_text(), os.stat(fs / "dir/b").st_nlink), ("two", 1))


def test_a_link_target_is_up_to_4095_bytes(fs):
    targets = {str(length): "t" * length for length in (1, 255, 1000, 4095)}
    for name, target in targets.items():
        os.symlink(target, fs / name)
    fs.remount()
    for name, target in targets.items():
        st = os.lstat(fs / name)
        equal((os.readlink(fs / name), st.st_size), (target, len(target)))
        equal(st.st_mode, stat.S_IFLNK | 0o777)


def test_special_files_keep_their_kind_and_number(fs):
    needs_root()
    os.mkfifo(fs / "fifo")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("mnt/socket")
    os.mknod(fs / "zero", stat.S_IFCHR | 0o600, os.stat("/dev/zero").st_rdev)
    os.mknod(fs / "block", stat.S_IFBLK | 0o600, os.makedev(4095, 1048575))
    fs.remount()
    assert (fs / "fifo").is_fifo() and (fs / "socket").is_socket()
    assert (fs / "block").is_block_device()
    equal(os.stat(fs / "block").st_rdev, os.makedev(4095, 1048575))
    equal(shell("head -c 2 mnt/zero"), "\0\0")


def test_rename_replaces_only_its_like(fs):
    shell("echo a > a; echo b > b; mkdir -p dir/sub empty full/x", cwd=fs)
    for old, new, error in (
        ("a", "empty", EISDIR),
        ("dir", "a", ENOTDIR),
        ("dir", "full", ENOTEMPTY),
        ("dir", "dir/sub/inside", EINVAL),
        ("missing", "a", ENOENT),
    ):
        with raises(error):
            os.rename(fs / old, fs / new)
    os.rename(fs / "a", fs / "b")
    os.rename(fs / "dir", fs / "empty")
    fs.remount()
    equal(sorted(os.listdir(fs)), ["b", "empty", "full"])
    equal(((fs / "b").read_text(), os.listdir(fs / "empty")), ("a\n", ["sub"]))


def test_rename_can_refuse_to_replace_or_exchange(fs):
    shell("echo a > a; mkdir -p in/dir/sub", cwd=fs)
    with raises(EEXIST):
        rename(fs / "a", fs / "in/dir", NOREPLACE)
    with raises(EINVAL):
        rename(fs / "a", fs / "in/dir", WHITEOUT | EXCHANGE)
    rename(fs / "a", fs / "b", NOREPLACE)
    rename(fs / "b", fs / "in/dir", EXCHANGE)
    fs.remount()
    equal((os.listdir(fs / "b"), (fs / "in/dir").read_text()), (["sub"], "a\n"))
    equal((os.stat(fs).st_nlink, os.stat(fs / "in").st_nlink), (4, 2))


def test_a_file_that_is_being_replaced_can_always_be_opened(fs):
    def replace():
        for i in range(1500):
            (fs / "new").write_text(f"{i:8}")
            os.rename(fs / "new", fs / "file")
        Path("done").touch()

    def read():
        while not Path("done").exists():
            equal(len((fs / "file").read_text()), 8)

    (fs / "file").write_text("12345678")
    join(*map(in_background, (read, read, replace)))


def test_a_listing_has_each_lasting_name_once_while_others_come_and_go(fs):
    lasting = {f"lasting-{i}" for i in range(3000)}
    for name in lasting:
        os.mknod(fs / name)
    seen = []
    for i, entry in enumerate(os.scandir(fs)):
        seen.append(entry.name)
        equal(entry.inode(), entry.stat().st_ino)
        if entry.name in lasting:
            os.mknod(fs / f"new-{i}")
            if i % 2:
                os.unlink(entry)
    equal(len(seen), len(set(seen)))
    equal(lasting - set(seen), set())


def test_a_removed_working_directory_is_empty_and_has_no_links(fs):
    for removal in ("rmdir ../dir", "mkdir ../other; mv -T ../other ../dir"):
        os.mkdir(fs / "dir")
        os.chdir(fs / "dir")
        shell(removal)
        os.chmod(".", 0o700)
        equal((os.stat(".").st_nlink, os.stat(".").st_mode), (0, stat.S_IFDIR | 0o700))
        equal(os.listdir("."), [])
        with raises(ENOENT):
            os.mkdir("new")


def test_an_open_fifo_outlives_its_name(fs):
    os.mkfifo(fs / "fifo")
    with open(fs / "fifo", "r+b", buffering=0) as fifo:
        os.unlink(fs / "fifo")
        os.fchmod(fifo.fileno(), 0o600)
        st = os.fstat(fifo.fileno())
        equal((st.st_nlink, st.st_mode), (0, stat.S_IFIFO | 0o600))
        fifo.write(b"x")
        equal(fifo.read(1), b"x")


def test_rename_can_leave_a_whiteout(fs):
    shell("echo a > a; echo b > b; mkdir -p dir/sub", cwd=fs)
    with raises(EEXIST):
        rename(fs / "a", fs / "b", WHITEOUT | NOREPLACE)
    rename(fs / "a", fs / "b", WHITEOUT)
    rename(fs / "dir/sub", fs / "sub", WHITEOUT)
    for _ in range(2):
        for st in (os.lstat(fs / "a"), os.lstat(fs / "dir/sub")):
            equal((st.st_mode, st.st_rdev, st.st_uid), (stat.S_IFCHR, 0, os.geteuid()))
        equal(((fs / "b").read_text(), os.listdir(fs / "dir")), ("a\n", ["sub"]))
        equal((os.stat(fs).st_nlink, os.stat(fs / "dir").st_nlink), (4, 2))
        fs.remount()


def test_it_can_be_the_upper_layer_of_an_overlay(fs):
    needs_root()
    if "overlay" not in Path("/proc/filesystems").read_text():
        raise Skip("needs overlayfs")
    shell("mkdir -p lower/dir upper work; echo a > lower/a; touch lower/b lower/dir/c", cwd=fs)
    os.mkdir("merged")
    layers = f"lowerdir={fs / 'lower'},upperdir={fs / 'upper'},workdir={fs / 'work'}"
    for changes in ("mv a moved; echo more >> moved; rm -r b dir; mkdir dir", "true"):
        run("mount", "-t", "overlay", "-o", layers, "overlay", "merged")
        seen = shell(f"{changes}; find . | sort; cat moved", cwd="merged")
        run("umount", "merged")
        equal(seen.split(), [".", "./dir", "./moved", "a", "more"])
    equal((fs / "lower/a").read_text(), "a\n")
