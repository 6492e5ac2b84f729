"""cowfs quota set and show."""

import os
from errno import EDQUOT

from harness import (
    ALICE, BOB, MIB, as_user, cowfs, cowfs_json, equal, in_background, join, raises, refused, run,
    shared_filesystem, shell,
)  # fmt: skip


def fill(path):
    with open(path, "wb", buffering=0) as file, raises(EDQUOT):
        for _ in range(1000):
            file.write(b"x" * 50_000)


def accounts(path):
    return {(row["path"], row["type"], row["id"]): row for row in cowfs_json("quota", "show", path)}


def test_writers_together_get_exactly_the_limit_and_df_shows_it(fs):
    shell("cowfs subvolume create s; cowfs subvolume create s/inner; seq 9 > s/old", cwd=fs)
    cowfs("quota", "set", fs / "s", "--bytes", "8M", "--inodes", "100")
    status = os.statvfs(fs / "s/inner")
    equal((status.f_blocks, status.f_bavail, status.f_files), (2048, 2047, 100))
    assert os.statvfs(fs).f_blocks > 2048
    join(*(in_background(lambda n=n: fill(fs / n)) for n in ("s/a", "s/b", "s/inner/c")))
    fs.remount()
    row = accounts(fs / "s/inner")["/s", "subvolume", None]
    equal((row["bytes"], row["bytes_limit"], os.statvfs(fs / "s").f_bavail), (8 * MIB, 8 * MIB, 0))
    for line in ("cp s/old s/copy", "fallocate -l 1M s/more", "cowfs clone s/old s/clone"):
        assert "quota" in run(*line.split(), status=1, cwd=fs).stderr
    shell("rm s/a s/b s/inner/c; cp s/old s/copy", cwd=fs)
    cowfs("quota", "set", fs / "s", "--bytes", "none")
    (fs / "s/large").write_bytes(bytes(9 * MIB))
    equal(cowfs("quota", "show", fs / "s").split()[6:13], "/s all 9.0 MiB none 7 100".split())
    assert " limit bytes=0 inodes=100" in cowfs("dump", "btree", fs.unmount() or fs.image)
    fs.mount()


def test_a_mistake_is_explained(fs):
    (fs / "dir").mkdir()
    refused("quota", "set", fs / "dir", "--bytes", "1G", saying="is not a subvolume")
    for line, saying in [
        ("", "give --bytes or --inodes"),
        ("--bytes 1X", "is not a size"),
        ("--inodes -1", "--inodes"),
        ("--user 1 --group 1 --bytes 1G", "not both"),
        ("--user no-such-name --bytes 1G", "there is no user"),
    ]:
        refused("quota", "set", fs, *line.split(), status=2, saying=saying)


def test_a_user_can_neither_raise_nor_escape_a_limit():
    with shared_filesystem() as fs:
        cowfs("quota", "set", fs, "--user", str(ALICE.uid), "--bytes", "1M")
        cowfs("quota", "set", fs, "--group", str(ALICE.groups[0]), "--bytes", "64K")
        as_user(BOB)(lambda: (fs / "his").write_bytes(bytes(2 * MIB)))

        @as_user(ALICE)
        def _():
            cowfs("subvolume", "create", fs / "hers")
            refused("quota", "set", fs / "hers", "--bytes", "1G", saying="only root")
            fill(fs / "hers/a")
            equal(os.stat(fs / "hers/a").st_size, MIB)
            with raises(EDQUOT):
                os.chown(fs / "hers/a", -1, ALICE.groups[0])
            refused("clone", fs / "hers", fs / "twin", saying=f"quota .* for user {ALICE.uid}")
            shell("cowfs snapshot create hers s; rm hers/a", cwd=fs)
            fill(fs / "b")
            refused("restore", fs / "hers/a", saying="quota")
            refused("snapshot", "rollback", fs / "hers@s", saying="quota")
            equal([key[2] for key in accounts(fs) if key[1] == "user"], [ALICE.uid])


def test_a_repair_leaves_the_counts_right(fs):
    for tree, blocks in (("quotas", 256), ("dirents", 512)):
        cowfs("quota", "set", fs, "--bytes", "5M")
        (fs / tree).write_bytes(b"x" * MIB)
        fs.snapshot(tree)
        fs.unmount()
        [leaf] = cowfs_json("dump", "btree", "--nodes", "--tree", tree, fs.image)
        with open(fs.image, "r+b") as image:
            os.pwrite(image.fileno(), bytes(leaf["written"]), leaf["offset"])
        run("cowfs", "fsck", "-y", fs.image, status=1)
        fs.check()
        fs.mount()
        equal(os.statvfs(fs).f_bavail, 1280 - blocks)


def test_volumes_and_files_written_in_place_are_limited(fs):
    shell("cowfs subvolume create s; cowfs set s nocow=inplace; cowfs quota set s --bytes 1M", cwd=fs)
    refused("volume", "create", fs / "s/volume", "2M", saying="quota")
    fill(fs / "s/file")
    cowfs("snapshot", "create", fs / "s")
    shell("head -c 1M /dev/urandom | dd of=s/file conv=notrunc,fsync status=none", cwd=fs)
    equal(accounts(fs / "s")["/s", "subvolume", None]["bytes"], MIB)


def test_a_stream_is_received_only_if_it_fits(fs):
    shell("""cowfs subvolume create from; cowfs subvolume create to; cowfs set from dedup=on
             head -c 2M /dev/urandom > from/f; cowfs snapshot create from 1
             cp from/f from/g; cowfs snapshot create from 2
             cowfs send from@1 > ../1; cowfs send -p from@1 from@2 > ../2""", cwd=fs)
    for number, too_little, enough in (("1", "1M", "2M"), ("2", "3M", "4M")):
        cowfs("quota", "set", fs / "to", "--user", "root", "--bytes", too_little)
        cowfs("quota", "set", fs / "to", "--bytes", too_little)
        assert "quota" in shell(f"! cowfs receive mnt/to/copy < {number} 2>&1")
        cowfs("quota", "set", fs / "to", "--user", "root", "--bytes", "none")
        cowfs("quota", "set", fs / "to", "--bytes", enough)
        shell(f"cowfs receive mnt/to/copy < {number}")
        equal(os.statvfs(fs / "to").f_bavail, 0)
    assert " group root " in cowfs("quota", "show", fs / "to") or os.getgid()
