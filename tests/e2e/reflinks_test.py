"""Files that share their blocks, through cp and copy_file_range(2)."""

import mmap
import os
import random
import stat
from errno import EBADF, EINVAL, EIO, EROFS

from harness import *


def copy_range(source, target, length, source_offset=0, target_offset=0):
    with open(source, "rb") as reader, open(target, "r+b") as writer:
        return os.copy_file_range(
            reader.fileno(), writer.fileno(), length, source_offset, target_offset
        )


def test_cp_shares_and_the_space_goes_with_the_last_copy():
    with Filesystem(size="512M") as fs:
        data = random.randbytes(MIB) * 200 + b"tail"
        (fs / "a").write_bytes(data)
        used = fs.used()
        shell("for name in b c d e; do cp a $name; done", cwd=fs)
        assert fs.used() - used < 2 * MIB
        with open(fs / "b", "r+b") as file:
            file.write(b"changed")
        fs.remount()
        equal((fs / "b").read_bytes() == b"changed" + data[7:], True)
        shell("cmp a e; rm a b c d", cwd=fs)
        assert fs.used() > 200 * MIB
        equal((fs / "e").read_bytes() == data, True)
        os.unlink(fs / "e")
        assert fs.used() < 8 * MIB


def test_cp_out_of_a_snapshot_shares_too(fs):
    data = random.randbytes(20 * MIB)
    (fs / "file").write_bytes(data)
    fs.snapshot("s")
    os.unlink(fs / "file")
    used = fs.used()
    run("cp", fs / ".cowfs/snapshots/s/file", fs / "back")
    assert fs.used() - used < 2 * MIB
    with raises(EROFS):
        copy_range(fs / "back", fs / ".cowfs/snapshots/s/file", MIB)
    cowfs("snapshot", "delete", f"{fs.root}@s")
    fs.remount()
    equal((fs / "back").read_bytes() == data, True)


def test_any_offsets_with_cached_and_mapped_pages(fs):
    rng = random.Random(1)
    models = {name: bytearray(rng.randbytes(MIB)) for name in "ab"}
    for name, model in models.items():
        (fs / name).write_bytes(model)
    for _ in range(100):
        source, target = rng.sample("ab", 2)
        start, length = rng.randrange(MIB), rng.randrange(1, MIB)
        to = rng.randrange(256) * 4096 + rng.choice([start % 4096, 0])
        with open(fs / source, "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
            mapping[start] = models[source][start] = rng.randrange(256)
            piece = models[source][start : start + length]
            equal(copy_range(fs / source, fs / target, length, start, to), len(piece))
        models[target][to : to + len(piece)] = piece
        equal((fs / target).read_bytes() == models[target], True)


def test_a_sparse_file_larger_than_a_reply_can_count_stays_sparse(fs):
    size = 9 << 30
    with open(fs / "a", "wb") as file:
        file.seek(size - 3)
        file.write(b"end")
    (fs / "b").touch()
    done = 0
    while copied := copy_range(fs / "a", fs / "b", size, done, done):
        done += copied
    equal((done, os.stat(fs / "b").st_size, os.stat(fs / "b").st_blocks), (size, size, 8))
    equal(shell("tail -c 3 b", cwd=fs), "end")


def test_within_one_file_only_ranges_that_overlap_are_refused(fs):
    data = random.randbytes(MIB)
    (fs / "a").write_bytes(data)
    with raises(EINVAL):
        copy_range(fs / "a", fs / "a", 8192, 0, 4096)
    equal(copy_range(fs / "a", fs / "a", MIB, 0, MIB), MIB)
    equal((fs / "a").read_bytes() == data * 2, True)


def test_another_user_gains_nothing_by_copying():
    with shared_filesystem() as fs:
        shell("head -c 8192 /dev/urandom | tee source kept > tool; chmod 6777 tool", cwd=fs)
        os.setxattr(fs / "tool", "security.capability", b"\0\0\0\2" + b"\1" + bytes(15))

        @as_user(ALICE)
        def _():
            equal(copy_range(fs / "source", fs / "tool", 8192), 8192)
            with raises(EBADF):
                os.copy_file_range(*(os.open(fs / n, os.O_RDONLY) for n in ("tool", "kept")), 1)

        equal(stat.S_IMODE(os.stat(fs / "tool").st_mode), 0o777)
        equal(os.listxattr(fs / "tool"), [])


def test_damage_to_a_shared_block_is_named_in_every_file(fs):
    block = random.randbytes(4096)
    (fs / "a").write_bytes(block + bytes(8192))
    (fs / "b").touch()
    copy_range(fs / "a", fs / "b", MIB)
    (fs / "unshared").write_bytes(b"sound")
    fs.unmount()
    listing = cowfs("dump", "btree", fs.image)
    assert "shared_extent" in listing and "counts=2*3" in listing and "referrer " in listing
    with open(fs.image, "r+b") as image, mmap.mmap(image.fileno(), 0) as mapping:
        mapping[mapping.find(block)] ^= 1
    fs.mount()
    for name in "ab":
        with raises(EIO):
            (fs / name).read_bytes()
    report = run("cowfs", "scrub", fs, status=None).stdout
    assert "/a\n" in report and "/b\n" in report and "unshared" not in report, report
    shell("rm a b", cwd=fs)
