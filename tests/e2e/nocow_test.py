"""Files that are overwritten in place, together with all that looks back in time."""

import os
import random
import re
from errno import ENOSPC

from harness import *

BLOCK = 4 * KIB


def scribble(path, data, count=40):
    """Overwrites random blocks of the file and of `data`, and returns their offsets."""
    offsets = sorted(random.sample(range(0, len(data), BLOCK), count))
    with open(path, "r+b", buffering=0) as file:
        for offset in random.sample(offsets, count):
            data[offset : offset + BLOCK] = block = random.randbytes(BLOCK)
            os.pwrite(file.fileno(), block, offset)
            if random.random() < 0.2:
                os.fsync(file.fileno())
        os.fsync(file.fileno())
    return offsets


def new_database(fs, mode, size=2 * MIB):
    (fs / "db").mkdir()
    cowfs("set", fs / "db", f"nocow={mode}")
    data = bytearray(random.randbytes(size))
    write_synced(fs / "db/file", data)
    return fs / "db/file", data


def places(path):
    """The device offset of each block."""
    extents = cowfs_json("extents", path)
    return [e["device_offset"] + at for e in extents for at in range(0, e["length"], BLOCK)]


def test_snapshots_diff_and_rollback_see_every_overwrite():
    for mode in ("on", "inplace"):
        with Filesystem(size="64M", at=mode) as fs:
            path, data = new_database(fs, mode, MIB)
            at_first = places(path)
            scribble(path, data)
            equal(places(path), at_first)
            first, old = bytes(data), fs.snapshot("a")
            changed = {*scribble(path, data), *scribble(path, data)}
            equal(places(path) == at_first, mode == "inplace")
            [change] = cowfs_json("diff", f"{fs / 'db'}@a")
            spans = [(span["offset"], span["offset"] + span["length"]) for span in change["ranges"]]
            equal({at for start, end in spans for at in range(start, end, BLOCK)}, changed)
            equal(len(cowfs_json("history", path)), 2)
            fs.crash()
            fs.mount()
            equal((old / "db/file").read_bytes() == first, True)
            equal(path.read_bytes() == data, True)
            equal(cowfs_json("scrub", fs.root)["damaged"], [])
            kept = cowfs("snapshot", "rollback", f"{path}@a").strip()
            last, data = bytes(data), bytearray(first)
            scribble(path, data)
            fs.remount()
            equal(path.read_bytes() == data, True)
            equal((old / "db/file").read_bytes() == first, True)
            equal((fs / "db/.cowfs/snapshots" / kept / "file").read_bytes() == last, True)
        assert re.search(r"^extents .* extent .*none", cowfs("dump", "btree", fs.image), re.M)


def test_a_full_filesystem_takes_overwrites_but_has_no_room_for_copies():
    with Filesystem(size="64M") as fs:
        path, data = new_database(fs, "inplace", 8 * MIB)
        with raises(ENOSPC), open(fs / "filler", "wb", buffering=0) as file:
            while True:
                file.write(random.randbytes(MIB))
        scribble(path, data, 1500)
        old = fs.snapshot("a")
        with raises(ENOSPC):
            scribble(path, bytearray(data), 1500)
        fs.remount()
        equal((old / "db/file").read_bytes() == data, True)


def test_an_incremental_stream_from_a_bookmark_has_what_was_overwritten_in_place(fs):
    cowfs("subvolume", "create", fs / "source")
    path, data = new_database(fs / "source", "inplace", MIB)
    at_first = places(path)
    shell("cowfs snapshot create source a; cowfs send source@a | cowfs receive copy", cwd=fs)
    scribble(path, data)
    shell("cowfs bookmark create source@a; cowfs snapshot delete source@a", cwd=fs)
    scribble(path, data)
    fs.used()
    scribble(path, data)
    shell("cowfs snapshot create source b; cowfs send -p source@a source@b | cowfs receive copy", cwd=fs)
    scribble(path, bytearray(data))
    equal((fs / "copy/db/file").read_bytes() == data, True)
    equal(places(path), at_first)
