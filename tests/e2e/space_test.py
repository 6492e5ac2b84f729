"""A full filesystem, and space that snapshots hold and give back."""

import errno
import mmap
import os
import random
from itertools import count

from harness import *


def until_full(step):
    """Calls step(0), step(1) and so on up to ENOSPC, and returns how many succeeded."""
    for number in count():
        try:
            step(number)
        except OSError as error:
            equal(error.errno, errno.ENOSPC)
            return number


def content(number, size):
    return number.to_bytes(8, "little") * (size // 8)


def fill_to_the_brim(fs, large_size):
    """With large files, then small ones, empty ones and attributes. Returns the whole files."""
    whole = {}

    def write(prefix, size):
        def step(number):
            (fs / f"{prefix}-{number}").write_bytes(content(number, size))
            whole[f"{prefix}-{number}"] = (number, size)

        until_full(step)

    write("large", large_size)
    write("small", 8 * KIB)
    write("empty", 0)
    until_full(lambda number: os.setxattr(fs / "large-0", f"user.{number}", bytes(3000)))
    return whole


def check_files(root, whole):
    equal([name for name, made in whole.items() if (root / name).read_bytes() != content(*made)], [])


def test_85_percent_of_a_full_1_gib_device_is_file_data_and_none_of_it_is_lost():
    with Filesystem(size="1G") as fs:
        whole = fill_to_the_brim(fs, 16 * MIB)
        stored = sum(entry.stat().st_size for entry in os.scandir(fs))
        assert stored >= GIB * 85 // 100, stored
        equal(os.statvfs(fs).f_bavail, 0)
        fs.remount()
        check_files(fs.root, whole)


def test_what_exists_can_be_renamed_changed_and_removed_when_it_is_full():
    with Filesystem(size="64M") as fs:
        whole = fill_to_the_brim(fs, MIB)
        os.rename(fs / "large-1", fs / "renamed")
        os.chmod(fs / "renamed", 0o600)
        os.truncate(fs / "renamed", 1000)
        equal((fs / "renamed").read_bytes(), content(1, 1000))
        for name in os.listdir(fs):
            os.unlink(fs / name)
        assert fs.used() < 2 * MIB
        again = fill_to_the_brim(fs, MIB)
        equal([name for name in whole if name.startswith("large") and name not in again], [])


def test_deleting_the_snapshot_is_a_way_out_of_a_full_filesystem():
    def try_to(change, *arguments):
        try:
            change(*arguments)
        except OSError as error:
            equal(error.errno, errno.ENOSPC)

    with Filesystem(size="128M") as fs:
        for number in range(3000):
            (fs / f"tiny-{number}").write_bytes(content(number, 1000))
        held = {f"held-{number}": (number, 4 * MIB) for number in range(20)}
        for name, made in held.items():
            (fs / name).write_bytes(content(*made))
        old = fs.snapshot("old")
        fill_to_the_brim(fs, MIB)
        for name in held:
            try_to(os.truncate, fs / name, MIB + 1)
        fs.remount()
        for name in os.listdir(fs):
            if name.startswith(("tiny", "held")):
                try_to(os.unlink, fs / name)
        check_files(old, held)
        with raises(errno.ENOSPC):
            (fs / "more").write_bytes(bytes(8 * MIB))
        fs.remount()

        # No waiting: a write that would fit after reaping waits for that itself.
        cowfs("snapshot", "delete", f"{fs.root}@old")
        (fs / "more").write_bytes(content(7, 50 * MIB))
        fs.remount()
        check_files(fs.root, {"more": (7, 50 * MIB)})


def test_what_fallocate_reserved_can_be_written_when_it_is_full():
    with Filesystem(size="128M") as fs, open(fs / "reserved", "wb", buffering=0) as file:
        os.posix_fallocate(file.fileno(), 0, 32 * MIB)
        fill_to_the_brim(fs, MIB)
        blocks = list(range(32 * MIB // 4096))
        random.Random(1).shuffle(blocks)
        for block in blocks:
            equal(os.pwrite(file.fileno(), content(block, 4096), block * 4096), 4096)
        os.fsync(file.fileno())
        assert (fs / "reserved").read_bytes() == b"".join(content(b, 4096) for b in sorted(blocks))


def test_a_reserved_block_can_be_written_in_parts_when_it_is_full():
    with Filesystem(size="64M") as fs, open(fs / "log", "wb", buffering=0) as file:
        os.posix_fallocate(file.fileno(), 0, MIB)
        fill_to_the_brim(fs, MIB)
        for number in range(20):
            equal(file.write(content(number, 1000)), 1000)
            os.fsync(file.fileno())
        equal((fs / "log").read_bytes()[:20000], b"".join(content(n, 1000) for n in range(20)))


def test_what_no_snapshot_shares_can_be_overwritten_when_it_is_full():
    with Filesystem(size="64M") as fs:
        (fs / "shared").write_bytes(content(1, MIB))
        fs.snapshot("old")
        expected = bytearray(content(2, 8 * MIB))
        (fs / "own").write_bytes(expected)
        fill_to_the_brim(fs, MIB)
        rng = random.Random(1)
        with open(fs / "own", "r+b") as file:
            for size in [2 * MIB] * 8 + [4 * KIB] * 200:
                at, data = rng.randrange(len(expected) - size), rng.randbytes(size)
                expected[at:at + size] = data
                equal(os.pwrite(file.fileno(), data, at), size)
        with raises(errno.ENOSPC), open(fs / "shared", "r+b") as file:
            file.write(bytes(MIB))
        fs.remount()
        assert (fs / "own").read_bytes() == expected


def test_space_stays_level_while_five_snapshots_roll_on(fs):
    rng = random.Random(1)
    files = {f"file-{number}": bytearray(rng.randbytes(200 * KIB)) for number in range(20)}
    kept, used = {}, []
    for name, data in files.items():
        (fs / name).write_bytes(data)
    for turn in range(500):
        for name in rng.sample(sorted(files), 3):
            at, data = rng.randrange(150 * KIB), rng.randbytes(rng.randrange(1, 50 * KIB))
            files[name][at:at + len(data)] = data
            with open(fs / name, "r+b") as file:
                os.pwrite(file.fileno(), data, at)
        (fs / f"passing-{turn}").write_bytes(rng.randbytes(20 * KIB))
        (fs / f"passing-{turn - 2}").unlink(missing_ok=True)
        kept[fs.snapshot(f"s{turn}")] = {name: bytes(data) for name, data in files.items()}
        if len(kept) > 5:
            oldest = next(iter(kept))
            wanted = kept.pop(oldest)
            equal([name for name in wanted if (oldest / name).read_bytes() != wanted[name]], [])
            cowfs("snapshot", "delete", f"{fs.root}@{oldest.name}")
        if turn % 50 == 49:
            used.append(fs.used())
    # Five turns can hold at most 5 * (3 * 56 + 20) KiB more than none.
    assert max(used) - min(used) < MIB, used


def test_a_mapped_page_that_did_not_fit_does_not_stop_a_sync():
    with Filesystem("commit=3600", size="64M") as fs:
        with open(fs / "mapped", "w+b") as file:
            file.truncate(64 * MIB)
            with mmap.mmap(file.fileno(), 0) as mapping:
                mapping.write(b"x" * (64 * MIB))
                with raises(errno.ENOSPC, errno.EIO):
                    mapping.flush()
        os.unlink(fs / "mapped")
        (fs / "after").write_text("kept")
        refused("sync", fs, saying="through mmap: No space")
        fs.crash()
        fs.mount()
        equal((fs / "after").read_text(), "kept")


def test_a_clone_can_be_promoted_and_its_origin_deleted_when_it_is_full():
    with Filesystem(size="64M") as fs:
        shell("""cowfs subvolume create origin; echo old > origin/file
                 cowfs snapshot create origin s; cowfs clone origin clone""", cwd=fs)
        fill_to_the_brim(fs, MIB)
        fs.remount()
        cowfs("promote", fs / "clone")
        cowfs("subvolume", "delete", "--force", fs / "origin")
        equal((fs / "clone/.cowfs/snapshots/s/file").read_text(), "old\n")
