"""cowfs set, get and inherit, and the same properties as extended attributes."""

import mmap
import os
from errno import EINVAL, ENODATA, EPERM, EROFS

from harness import (
    ALICE, BOB, Filesystem, as_user, cowfs, cowfs_json, equal, eventually, raises, refused,
    shared_filesystem, shell,
)  # fmt: skip


def get(path, name):
    [found] = cowfs_json("get", path, name)
    return found["value"], found["source"], found["from"]


def test_each_is_inherited_and_get_says_from_where():
    cowfs("format", "--size", "64M", "--compression", "lz4", "--checksum", "xxh3", "disk.img")
    with Filesystem(image="disk.img") as fs:
        shell("mkdir a b; cowfs subvolume create a/s; touch a/s/f", cwd=fs)
        equal(get(fs / "a/s/f", "compression"), ("lz4", "inherited", "/"))
        cowfs("set", fs / "a", "compression=zstd:5", "dedup=on")
        old = fs.snapshot("old")
        equal(get(fs / "a", "dedup"), ("on", "local", "/a"))
        equal(get(fs / "a/s/f", "nocow"), ("off", "default", None))
        assert "zstd:5  inherited from /a\n" in cowfs("get", fs / "a/s/f")
        cowfs("inherit", fs / "a", "compression")
        equal(get(fs / "a/s/f", "compression"), ("lz4", "inherited", "/"))
        equal(get(old / "a", "compression"), get("mnt/a@old", "compression"))
        equal(get(old / "a", "compression"), ("zstd:5", "local", None))
        equal(cowfs("diff", "mnt@old").split(), ["M", "a/"])
    cowfs("-d", "disk.img", "set", "b", "nocow=on")
    equal(cowfs_json("-d", "disk.img", "get", "b", "nocow")[0]["value"], "on")
    assert " nocow=on " in cowfs("dump", "btree", "--tree", "inodes", "disk.img")


def test_a_mistake_is_refused_with_what_is_accepted(fs):
    for words, saying in [
        (["set", fs, "dedup=on", "compresion=lz4"], "not a property; use one of compression, "),
        (["set", fs, "compression=gzip"], "use none, lz4, zstd or zstd:LEVEL"),
        (["set", fs, "nocow="], "use off, on or inplace"),
        (["set", fs, "dedup"], "is not NAME=VALUE"),
        (["get", fs, "size"], "not a property"),
        (["inherit", fs, "size"], "not a property"),
        (["format", "--size", "64M", "--checksum", "md5", "new.img"], "use crc32c or xxh3"),
    ]:
        refused(*words, status=2, saying=saying)
    refused("set", fs.snapshot("s"), "dedup=on", saying="read-only")
    for name, value in [("dedup", b"yes"), ("dedup", b"on\0"), ("dedup", b""), ("size", b"on")]:
        with raises(EINVAL):
            os.setxattr(fs, f"user.cowfs.{name}", value)
    equal({row["source"] for row in cowfs_json("get", fs)}, {"default"})


def test_copies_carry_them_as_attributes_and_are_writable(fs):
    shell("mkdir -p d/sub; echo x > d/sub/f; cowfs set d compression=zstd", cwd=fs)
    os.setxattr(fs / "d/sub/f", "user.cowfs.checksum", b"xxh3")
    os.setxattr(fs / "d", "user.cowfs.readonly", b"on")
    equal(os.getxattr(fs / "d/sub", "user.cowfs.effective.readonly"), b"on")
    with raises(ENODATA):
        os.getxattr(fs / "d/sub", "user.cowfs.compression")
    copiers = ["cp -a d {}", "mkdir {0}; tar -c --xattrs -C d . | tar -x --xattrs -C {0}"]
    copiers += ["rsync -aX d/ {}"]
    for number, copier in enumerate(copiers):
        equal(shell(f"{{ {copier.format(number)}; }} 2>&1; echo y >> {number}/sub/f", cwd=fs), "")
        file = fs / f"{number}/sub/f"
        equal(get(file, "compression"), ("zstd", "inherited", f"/{number}"))
        equal(os.listxattr(file), ["user.cowfs.checksum"])
    os.removexattr(fs / "d", "user.cowfs.readonly")
    (fs / "d/new").touch()


def test_readonly_stops_descriptors_and_mappings_that_were_open(fs):
    shell("cowfs subvolume create s; head -c 8192 /dev/zero > s/f", cwd=fs)
    for make_readonly in (
        lambda: cowfs("set", fs, "readonly=on"),
        lambda: os.setxattr(fs, "user.cowfs.readonly", b"on"),
    ):
        with open(fs / "s/f", "r+b", buffering=0) as file, mmap.mmap(file.fileno(), 0) as pages:
            pages[:6] = before = os.urandom(6)
            make_readonly()
            for change in (lambda: file.write(b"x"), lambda: file.truncate(1),
                           lambda: open(fs / "s/f", "ab"), lambda: os.chmod(fs / "s/f", 0),
                           lambda: os.mkdir(fs / "new"), lambda: os.unlink(fs / "s/f")):  # fmt: skip
                with raises(EROFS):
                    change()
            pages[:6] = b"after!"
            with raises(EROFS):
                pages.flush()
            eventually(lambda before=before: os.pread(file.fileno(), 6, 0) == before, 10)
        cowfs("inherit", fs, "readonly")


def test_only_the_owner_sets_them_and_not_below_what_another_made_readonly():
    with shared_filesystem() as fs:
        as_user(ALICE)(lambda: shell("mkdir -m 777 hers; cowfs set hers dedup=on", cwd=fs))

        @as_user(BOB)
        def _():
            equal(get(fs / "hers", "dedup")[0], "on")
            refused("inherit", fs / "hers", "dedup", saying="only its owner or root")
            with raises(EPERM):
                os.removexattr(fs / "hers", "user.cowfs.dedup")

        cowfs("set", fs, "readonly=on")
        as_user(ALICE)(lambda: refused("set", fs / "hers", "readonly=off", saying="another user"))
