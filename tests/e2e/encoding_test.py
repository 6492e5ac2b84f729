"""Compression and the kinds of checksum, on a real mount."""

import mmap
import os
import random
from errno import EIO

from harness import *


def text(size):
    """It compresses to about a third, and no two lines are alike."""
    lines = (b"%08d %s\n" % (n, b"the quick brown fox"[: n % 20] * 2) for n in range(size // 20))
    return b"".join(lines)[:size]


def formatted(*options, mount_options="rw"):
    cowfs("format", "--size", "256M", *options, "disk.img")
    return Filesystem(mount_options, image="disk.img")


def test_format_chooses_compression_and_checksum_for_all_files():
    data, noise = text(12 * MIB + 5), random.randbytes(2 * MIB)
    for compression in ("lz4", "zstd:5"):
        with formatted("--force", "--compression", compression, "--checksum", "xxh3") as fs:
            empty = fs.used()
            (fs / "dir").mkdir()
            (fs / "dir/text").write_bytes(data)
            assert fs.used() - empty < len(data) // 2
            (fs / "noise").write_bytes(noise)
            fs.remount()
            equal((fs / "dir/text").read_bytes() == data, True)
            equal((fs / "noise").read_bytes() == noise, True)
            equal((fs / "dir/text").stat().st_blocks, (12 * MIB + 4 * KIB) // 512)
        keys = cowfs("dump", "btree", fs.image).splitlines()
        assert any(f"compression={compression} " in key for key in keys)
        assert any(" extent " in key and "tags=xxh3" in key for key in keys)


def test_a_change_of_the_property_affects_only_what_is_written_after_it(fs):
    data = text(8 * MIB)
    (fs / "file").write_bytes(data)
    before = fs.used()
    cowfs("set", fs, "compression=zstd")
    equal(fs.used() > before - MIB, True)
    with open(fs / "file", "r+b") as file:
        file.write(data[: 6 * MIB])
    assert fs.used() < before - 2 * MIB
    fs.remount()
    equal((fs / "file").read_bytes() == data, True)


def test_copies_share_compressed_data_across_subvolumes_and_out_of_snapshots():
    data = text(8 * MIB) + b"tail"
    with formatted("--compression", "lz4") as fs:
        cowfs("subvolume", "create", fs / "other")
        (fs / "dense").write_bytes(data)
        with open(fs / "sparse", "wb") as file:
            file.seek(20 * MIB + 100)
            file.write(data)
        old = fs.snapshot("s")
        shell("rm dense sparse; echo > other/first", cwd=fs)
        used = fs.used()
        shell(f"for name in a b c d; do cp {old}/dense other/$name; done", cwd=fs)
        with open(old / "sparse", "rb") as source, open(fs / "other/sparse", "wb") as target:
            os.copy_file_range(source.fileno(), target.fileno(), GIB, 5000, 5000 + 12 * KIB)
        assert fs.used() - used < MIB
        cowfs("snapshot", "delete", f"{fs.root}@s")
        fs.remount()
        equal((fs / "other/d").read_bytes() == data, True)
        with open(fs / "other/sparse", "rb") as file:
            equal(file.read() == bytes(20 * MIB + 12 * KIB + 100) + data, True)
            equal(os.lseek(file.fileno(), 20 * KIB, os.SEEK_DATA), 20 * MIB + 12 * KIB)


def test_diff_and_restore_see_contents_and_not_how_they_are_stored(fs):
    data = text(MIB)
    (fs / "file").write_bytes(data)
    fs.snapshot("plain")
    cowfs("set", fs, "compression=zstd", "checksum=xxh3")
    with open(fs / "file", "r+b") as file:
        file.write(data[: 300 * KIB] + b"!" + data[300 * KIB + 1 :])
    changes = cowfs_json("diff", f"{fs.root}@plain")
    ranges = [change["ranges"] for change in changes if change["path"] == "file"]
    equal(ranges, [[{"offset": 300 * KIB, "length": 4 * KIB}]])
    cowfs("restore", f"{fs.root}/file@plain")
    equal((fs / "file").read_bytes() == data, True)


def test_a_damaged_chunk_is_eio_and_scrub_names_its_file():
    marker = random.randbytes(64)
    data = text(MIB) + marker + text(MIB)
    with formatted("--compression", "lz4") as fs:
        (fs / "file").write_bytes(data)
        fs.unmount()
        with open(fs.image, "r+b") as image, mmap.mmap(image.fileno(), 0) as mapping:
            mapping[mapping.find(marker)] ^= 1
        fs.mount()
        with open(fs / "file", "rb", buffering=0) as file:
            with raises(EIO):
                os.pread(file.fileno(), 1, MIB + 200 * KIB)
            equal(os.pread(file.fileno(), MIB, 0) == data[:MIB], True)
        assert "/file\n" in run("cowfs", "scrub", fs, status=1).stdout
        os.unlink(fs / "file")
