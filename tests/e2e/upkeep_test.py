"""dedup, in band and by command, and defrag."""

import os
import random

from harness import *

BLOCK = 4 * KIB


def physical(path):
    return cowfs_json("du", path)["physical"]


def scribble(path, count, make=random.randbytes):
    with open(path, "r+b", buffering=0) as file:
        for block in random.sample(range(os.stat(path).st_size // BLOCK), count):
            os.pwrite(file.fileno(), make(BLOCK), block * BLOCK)


def text(size):
    return random.randbytes(size // 2).hex().encode()


def test_dedup_frees_copies_in_files_and_snapshots_and_changes_nothing(fs):
    data = random.randbytes(4 * MIB)
    for name in ("a", "gone"):
        (fs / name).write_bytes(data)
    (fs / "shifted").write_bytes(random.randbytes(3 * BLOCK) + data)
    snapshot = fs.snapshot("s")
    os.unlink(fs / "gone")
    (fs / "new").write_bytes(data)
    used, diff = fs.used(), cowfs("diff", f"{fs.root}@s")
    live, frozen = describe_tree(fs), describe_tree(snapshot)
    equal(cowfs_json("dedup", fs), {"scanned": 16 * MIB + 3 * BLOCK, "deduplicated": 12 * MIB, "unreadable": 0})
    assert used - fs.used() > 10 * MIB
    fs.remount()
    same_tree(fs, live)
    same_tree(snapshot, frozen)
    equal(cowfs("diff", f"{fs.root}@s"), diff)
    equal(cowfs("dedup", fs), "16.0 MiB scanned, 0 B deduplicated\n")


def test_in_band_dedup_remembers_across_mounts(fs):
    data = random.randbytes(8 * MIB)
    cowfs("set", fs, "dedup=on")
    (fs / "a").write_bytes(data)
    fs.remount()
    (fs / "b").write_bytes(data)
    equal(physical(fs), 8 * MIB)
    fs.unmount()
    assert "dedup_hash" in cowfs("dump", "btree", "--tree", "dedup", fs.image)
    fs.mount()
    os.unlink(fs / "a")
    assert (fs / "b").read_bytes() == data


def test_defrag_of_a_file_that_twenty_snapshots_share_takes_no_space(fs):
    (fs / "file").write_bytes(text(8 * MIB))
    digests = []
    for number in range(20):
        scribble(fs / "file", 30, text)
        digests.append(digest(fs.snapshot(str(number)) / "file"))
    run("cp", fs / "file", fs / "copy")
    used = fs.used()
    assert len(cowfs_json("extents", fs / "file")) > 500
    equal(cowfs_json("defrag", fs / "file")["moved"], 8 * MIB)
    assert len(cowfs_json("extents", fs / "file")) <= 8
    assert fs.used() <= used
    cowfs("defrag", "--compression", "zstd", fs / "file")
    assert fs.used() < used - 2 * MIB
    equal(physical(fs), physical(fs / "file"))
    cowfs("defrag", "--compression", "none", fs / "copy")
    equal({extent["compression"] for extent in cowfs_json("extents", fs / "copy")}, {None})
    equal(physical(fs), 8 * MIB)
    fs.remount()
    equal([digest(fs / f".cowfs/snapshots/{number}/file") for number in range(20)], digests)
    refused("defrag", "--compression", "gzip", fs, saying="lz4", status=2)
    refused("defrag", fs / ".cowfs/snapshots/0", saying="read-only")


def test_a_user_deduplicates_only_among_their_own_files():
    with shared_filesystem() as fs:
        data = random.randbytes(MIB)
        cowfs("set", fs, "dedup=on")
        (fs / "secret").write_bytes(data)
        (fs / "secret").chmod(0o600)
        cowfs("dedup", fs)

        @as_user(ALICE)
        def _():
            refused("dedup", fs, saying="only its owner")
            refused("defrag", fs / "secret", saying="only its owner")
            (fs / "hers").mkdir()
            (fs / "hers/guess").write_bytes(data)
            equal(cowfs_json("dedup", fs / "hers")["deduplicated"], 0)
            equal(cowfs_json("du", fs / "hers")["shared"], 0)

        equal(cowfs_json("dedup", fs)["deduplicated"], MIB)
