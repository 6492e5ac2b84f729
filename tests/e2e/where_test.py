"""du, extents and owner."""

import os
import random

from harness import *


def du(path):
    usage = cowfs_json("du", path)
    return tuple(usage[field] for field in ("logical", "physical", "shared", "exclusive"))


def owners(fs, offset, *options):
    found = cowfs_json("owner", *options, fs, str(offset))
    return sorted((owner["snapshot"] or "", owner["path"], owner["offset"]) for owner in found)


def test_du_tells_what_deleting_would_free(fs):
    (fs / "d").mkdir()
    (fs / "d/a").write_bytes(random.randbytes(MIB))
    equal(du(fs / "d/a"), (MIB, MIB, 0, MIB))
    shell("cp d/a d/b; ln d/a d/link", cwd=fs)
    equal(du(fs / "d/b"), (MIB, MIB, MIB, 0))
    equal(du(fs / "d"), (2 * MIB, MIB, 0, MIB))
    os.link(fs / "d/b", fs / "outside")
    equal(du(fs / "d"), (2 * MIB, MIB, MIB, 0))
    shell("rm outside d/b", cwd=fs)
    fs.snapshot("s")
    with open(fs / "d/a", "r+b") as file:
        file.write(bytes(8 * KIB))
    equal(du(fs / "d"), (MIB, MIB, MIB - 8 * KIB, 8 * KIB))
    equal(du(f"{fs / 'd'}@s"), du(fs / ".cowfs/snapshots/s/d"))
    equal(du(f"{fs / 'd'}@s"), (MIB, MIB, MIB - 8 * KIB, 8 * KIB))
    assert re.search(r"1.0 MiB +1.0 MiB +1016.0 KiB +8.0 KiB", cowfs("du", fs / "d"))
    refused("du", fs / "missing", saying="No such file")


def test_inline_reserved_sparse_and_compressed_data(fs):
    shell("echo hello > small; fallocate -l 1M reserved; truncate -s 1G sparse", cwd=fs)
    equal(du(fs / "small"), (6, 6, 0, 6))
    equal(du(fs / "reserved"), (MIB, MIB, 0, MIB))
    equal(du(fs / "sparse"), (GIB, 0, 0, 0))
    for name, expected in ("small", [("inline", 6)]), ("reserved", [("reserved", MIB)]), ("sparse", []):
        extents = cowfs_json("extents", fs / name)
        equal([(e["kind"], e["length"]) for e in extents if e["device_offset"] is None], expected)
    refused("extents", fs, saying="directory")

    cowfs("set", fs, "compression=zstd")
    (fs / "text").write_bytes(random.randbytes(MIB // 2).hex().encode())
    extents = cowfs_json("extents", fs / "text")
    stored = sum(extent["device_length"] for extent in extents)
    assert MIB // 2 < stored < 0.6 * MIB
    equal(du(fs / "text"), (MIB, stored, 0, stored))
    equal(sum(extent["length"] for extent in extents), MIB)
    last = [extent for extent in extents if extent["length"]][-1]
    equal((last["compression"], last["offset"]), ("zstd", 768 * KIB))
    equal(owners(fs, last["device_offset"] + 5), [("", "/text", 768 * KIB)])


def test_extents_lead_to_the_bytes_and_owner_leads_back(fs):
    data = random.randbytes(600 * KIB + 7)
    cowfs("subvolume", "create", fs / "sub")
    (fs / "a").write_bytes(data)
    shell("ln a $'new\\nline'; cp a sub/copy", cwd=fs)
    fs.snapshot("s")
    cowfs("snapshot", "create", fs / "sub/copy", "one")
    os.rename(fs / "a", fs / "renamed")
    with open(fs / "sub/copy", "r+b") as file:
        file.write(bytes(4 * KIB))
    cowfs("sync", fs)
    extents = cowfs_json("extents", fs / "renamed")
    with open(extents[0]["device"], "rb") as image:
        read = b"".join(os.pread(image.fileno(), e["length"], e["device_offset"]) for e in extents)
    assert read == data

    start = extents[0]["device_offset"]
    holders = [("", "/new\nline"), ("", "/renamed"), ("one", "/sub/copy"), ("s", "/a"), ("s", "/new\nline")]
    equal(owners(fs, start + 9), [(*holder, 9) for holder in holders])
    end = extents[-1]["device_offset"] + extents[-1]["length"] - 1
    equal(owners(fs, end, "--device", fs.image), sorted((*holder, len(data) - 1) for holder in [*holders, ("", "/sub/copy")]))
    equal(cowfs("owner", fs, str(start)).count("\n"), 1 + len(holders))
    equal(owners(fs, 4096), [])
    assert "free space" in cowfs("owner", fs, "200M")
    refused("owner", fs, "1T", saying="beyond the device")
    refused("owner", fs, "near", saying="near", status=2)
    refused("owner", "--device", "other.img", fs, "0", saying="not one of its devices")


def test_other_users_learn_nothing_of_closed_files():
    with shared_filesystem() as fs:
        shell("umask 077; mkdir closed; head -c 8192 /dev/urandom | tee closed/a > private", cwd=fs)

        @as_user(ALICE)
        def _():
            refused("extents", fs / "private", saying="Permission denied")
            refused("du", fs / "closed", saying="Permission denied")
            refused("owner", fs, "0", saying="only root")
            usage = json.loads(run("cowfs", "du", "--json", fs, status=1).stdout)
            equal((usage["logical"], usage["hidden"]), (8192, 1))
