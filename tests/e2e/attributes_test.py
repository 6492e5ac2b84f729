"""POSIX: modes, times, extended attributes and flags."""

import os
import random
import stat
import time
from errno import EEXIST, ENODATA, EOPNOTSUPP, EPERM

from harness import (
    Filesystem, describe_tree, equal, needs_root, raises, run, same_tree, shell,
)  # fmt: skip


def test_mode_owner_and_nanosecond_times_last(fs):
    needs_root()
    times = (-1_234_567_890_123_456_789, 9_000_000_000_987_654_321)
    (fs / "file").write_text("data")
    os.symlink("file", fs / "link")
    os.chown(fs / "file", 4_000_000_000, 7)
    os.chmod(fs / "file", 0o7531)
    os.utime(fs / "file", ns=times)
    os.utime(fs / "link", ns=(1, 2), follow_symlinks=False)
    before = os.stat(fs / "file")
    fs.remount()
    st = os.stat(fs / "file")
    equal((st.st_mode, st.st_uid, st.st_gid), (stat.S_IFREG | 0o7531, 4_000_000_000, 7))
    equal((st.st_atime_ns, st.st_mtime_ns), times)
    equal((st.st_ino, st.st_ctime_ns), (before.st_ino, before.st_ctime_ns))
    equal(os.lstat(fs / "link").st_mtime_ns, 2)


def test_every_change_moves_ctime(fs):
    (fs / "a").touch()
    for change in (
        "chmod 600 a",
        "echo >> a",
        "truncate -s 9 a",
        "ln a b",
        "rm b",
        "mv a b; mv b a",
        "setfattr -n user.a a",
        "chattr +d a",
        "touch -d @1 a",
    ):
        before = os.stat(fs / "a").st_ctime_ns
        time.sleep(0.02)  # the clock may be coarse
        shell(change, cwd=fs)
        assert os.stat(fs / "a").st_ctime_ns > before, change


def test_copying_tools_keep_mtimes_to_the_nanosecond(fs):
    os.makedirs("source/dir")
    for i, size in enumerate((0, 10, 5000, 300_000, 3_000_000)):
        with open(f"source/dir/{i}", "wb") as file:
            file.write(random.randbytes(size))
        os.utime(f"source/dir/{i}", ns=(0, 1_600_000_000_123_456_789 + i))
    shell("""cp -rp source mnt/cp; rsync -a --modify-window=-1 source/ mnt/rsync
             mkdir mnt/tar; tar -C source --format=posix -c . | tar -C mnt/tar -x""")
    fs.remount()
    for tool in ("cp", "rsync", "tar"):
        same_tree(fs / tool, describe_tree("source"))


def test_a_read_moves_atime_only_when_it_is_behind(fs):
    (fs / "file").write_bytes(bytes(8192))
    os.mkdir(fs / "dir")
    for path, read in ((fs / "file", (fs / "file").read_bytes), (fs / "dir", None)):
        os.utime(path, (1, 2))
        times = []
        for _ in range(2):
            time.sleep(0.02)  # the clock may be coarse
            read() if read else os.listdir(path)
            times.append(os.stat(path).st_atime_ns)
            fs.remount()
        assert times[0] == times[1] > 2e9, times


def test_noatime_is_honoured_as_an_option_and_as_a_flag():
    with Filesystem("noatime") as fs:
        (fs / "file").write_text("data")
        os.utime(fs / "file", (1, 2))
        (fs / "file").read_text()
        fs.remount("relatime")
        shell("dd if=file iflag=noatime; chattr +A file; cat file", cwd=fs)
        fs.remount()
        equal(os.stat(fs / "file").st_atime, 1)


def test_the_sync_flags_need_no_fsync():
    with Filesystem("commit=3600") as fs:
        shell("mkdir s d; chattr +S s; chattr +D d; mkdir d/sub; echo kept > s/file", cwd=fs)
        fs.crash()
        fs.mount()
        equal((fs / "s/file").read_text(), "kept\n")
        shell("touch d/sub/name", cwd=fs)
        fs.crash()
        fs.mount()
        flags = shell("lsattr -d s/file d/sub d/sub/name", cwd=fs).replace("-", "")
        equal(flags.splitlines(), ["S s/file", "D d/sub", " d/sub/name"])


def test_xattrs_hold_up_to_64_kib(fs):
    values = {f"user.{size}": random.randbytes(size) for size in (0, 1, 4096, 65536)}
    values["user." + "n" * 250] = b"long name"
    (fs / "file").touch()
    for name, value in values.items():
        os.setxattr(fs / "file", name, b"first", os.XATTR_CREATE)
        os.setxattr(fs / "file", name, value, os.XATTR_REPLACE)
    fs.remount()
    assert {n: os.getxattr(fs / "file", n) for n in os.listxattr(fs / "file")} == values
    with raises(EEXIST):
        os.setxattr(fs / "file", "user.0", b"", os.XATTR_CREATE)
    os.removexattr(fs / "file", "user.65536")
    for attempt in (os.getxattr, os.removexattr):
        with raises(ENODATA):
            attempt(fs / "file", "user.65536")
    for name in ("system.other", "plain"):
        with raises(EOPNOTSUPP):
            os.setxattr(fs / "file", name, b"")


def test_an_acl_and_the_mode_stay_in_step(fs):
    shell("touch file; setfacl -m u:61001:rwx file", cwd=fs)
    equal(stat.S_IMODE(os.stat(fs / "file").st_mode), 0o674)
    os.chmod(fs / "file", 0o640)
    fs.remount()
    acl = ["user::rw-", "user:61001:rwx", "group::r--", "mask::r--", "other::---"]
    equal(shell("getfacl -cnE file", cwd=fs).split(), acl)
    shell("setfacl -b file; setfacl -k .", cwd=fs)
    equal(os.listxattr(fs / "file"), [])


def test_a_default_acl_is_inherited_in_place_of_the_umask(fs):
    shell("mkdir acl; setfacl -d -m u:61001:rwx,o::r acl", cwd=fs)
    shell("umask 077; touch file acl/file; mkdir dir acl/dir; mkfifo fifo", cwd=fs)
    modes = shell("stat -c %a file dir fifo acl/file acl/dir", cwd=fs).split()
    equal(modes, ["600", "700", "600", "664", "774"])
    assert "default:user:61001:rwx" in shell("getfacl -n acl/dir", cwd=fs)
    assert "user:61001:rwx\t#effective:rw-" in shell("getfacl -ne acl/file", cwd=fs)


def refuses(fs, *scripts):
    for script in scripts:
        result = run("bash", "-c", script, cwd=fs, status=None)
        assert result.returncode and "not permitted" in result.stderr, result


UNDOING = ("echo > file", "truncate -s 0 file", "rm -f file", "mv file x", "ln file x")
UNDOING += ("chmod 600 file", "chown 1 file", "setfattr -n user.a file", "rm -f dir/inside")


def test_an_immutable_file_cannot_change(fs):
    needs_root()
    shell("echo data > file; mkdir dir; touch dir/inside; chattr +i file dir", cwd=fs)
    fs.remount()
    equal(shell("lsattr file", cwd=fs).replace("-", ""), "i file\n")
    refuses(fs, *UNDOING, ": >> file", "touch dir/new", "touch file")
    equal((fs / "file").read_text(), "data\n")
    shell("chattr -i file dir; rm -r file dir", cwd=fs)


def test_an_append_only_file_can_only_grow(fs):
    needs_root()
    shell("echo one > file; mkdir dir; chattr +a file dir; touch dir/inside", cwd=fs)
    refuses(fs, *UNDOING)
    with raises(EPERM):
        os.open(fs / "file", os.O_RDWR)
    shell("echo two >> file", cwd=fs)
    equal((fs / "file").read_text(), "one\ntwo\n")
    assert "not supported" in run("chattr", "+c", fs / "dir/inside", status=1).stderr
