"""A tree with everything that a copy can get wrong, and an exact description of any tree."""

import errno
import os
import stat
from pathlib import Path

from harness import ALICE, GIB, KIB, MIB, equal, run

ODD_NAMES = [b"caf\xc3\xa9", b"e\xcc\x81", b"\xff\xfe not utf-8", b"new\nline", b"x" * 255, b"-rf"]
CAPABILITY = bytes.fromhex("0100000200200000000000000000000000000000")


def write_at(path, size, *offsets):
    with open(path, "wb") as file:
        for offset in offsets:
            file.seek(offset)
            file.write(os.urandom(min(4 * KIB, size - offset)))
        file.truncate(size)


def add_what_needs_root(top):
    os.mknod(top / "null", stat.S_IFCHR | 0o666, os.makedev(1, 3))
    os.mknod(top / "disk", stat.S_IFBLK | 0o660, os.makedev(259, 70000))
    os.chown(top / "program", ALICE.uid, 3_000_000_000)
    os.lchown(top / "link", ALICE.uid, ALICE.gid)
    os.chown(top / "dir", ALICE.uid, ALICE.gid)
    os.setxattr(top / "program", "security.capability", CAPABILITY)
    os.setxattr(top / "link", "trusted.mark", b"on a link", follow_symlinks=False)


def make_awkward_tree(name):
    top = Path(name)
    far = top / "dir" / ("d" * 200) / ("e" * 200)
    far.mkdir(parents=True)
    (top / "empty").touch()
    (top / "program").write_bytes(os.urandom(3 * KIB))
    (top / "large").write_bytes(os.urandom(MIB + 5))
    for odd in map(os.fsdecode, ODD_NAMES):
        (far / odd).write_text(ascii(odd))
    write_at(top / "holes", 9 * GIB + 1, 0, MIB, 9 * GIB)
    write_at(top / "ends in a hole", 3 * MIB, MIB)
    write_at(top / "only a hole", 2 * MIB)
    write_at(far / os.fsdecode(b"sparse \xff"), 2 * MIB, MIB)
    os.link(far / os.fsdecode(ODD_NAMES[2]), top / "hard")
    os.link(top / "holes", top / "more holes")
    os.symlink("dir/../program", top / "link")
    os.symlink(b"/\xff" + b"t" * 900, top / "dangling")
    os.link(top / "dangling", top / "dir/dangling too", follow_symlinks=False)
    os.mkfifo(top / "fifo")
    for attribute, value in [("user.a b=%3D\xe9", b"\0\n\xff"), ("user.none", b"")]:
        os.setxattr(top / "large", attribute, value)
        os.setxattr(top, attribute, value)
    if os.geteuid() == 0:
        add_what_needs_root(top)
    run("setfacl", "-m", "u:61002:r-x,g:61100:-w-,m::rw-", top / "large", top / "dir", top / "fifo")
    run("setfacl", "-m", "u::rwx,d:u:61002:rwx", top / "dir", top)
    (top / "program").chmod(0o6555)
    far.chmod(0o3555)
    os.utime(top / "empty", ns=(1, -1_250_000_000))
    os.utime(top / "large", ns=(0, 10_000_000_000_123_456_789))
    return top


def data_ranges(path):
    """What is not a hole, as (offset, bytes)."""
    found, at = [], 0
    fd = os.open(path, os.O_RDONLY)
    try:
        while True:
            start = os.lseek(fd, at, os.SEEK_DATA)
            at = os.lseek(fd, start, os.SEEK_HOLE)
            found.append((start, os.pread(fd, at - start, start)))
    except OSError as error:
        if error.errno != errno.ENXIO:
            raise
    finally:
        os.close(fd)
    return found


def describe_exactly(top, contents=data_ranges):
    paths = [str(top)]
    for directory, subdirectories, files in os.walk(top):
        paths += [os.path.join(directory, name) for name in subdirectories + files]
    tree, first_names = {}, {}
    for path in sorted(paths):
        name, st = os.path.relpath(path, top), os.lstat(path)
        attributes = os.listxattr(path, follow_symlinks=False)
        tree[name] = {
            "mode": oct(st.st_mode),
            "owner": (st.st_uid, st.st_gid),
            "mtime": st.st_mtime_ns,
            "device": st.st_rdev,
            "same as": first_names.setdefault(st.st_ino, name),
            "xattrs": {key: os.getxattr(path, key, follow_symlinks=False) for key in attributes},
            "target": stat.S_ISLNK(st.st_mode) and os.readlink(path),
            "contents": stat.S_ISREG(st.st_mode) and (st.st_size, contents(path)),
        }
    return tree


def exactly_like(top, expected, contents=data_ranges):
    actual = describe_exactly(top, contents)
    equal(sorted(actual.keys() ^ expected.keys()), [])
    for name, facts in expected.items():
        for fact, value in facts.items():
            equal((name[-40:], fact, actual[name][fact]), (name[-40:], fact, value))
