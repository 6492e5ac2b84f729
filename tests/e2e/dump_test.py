"""cowfs dump: what it shows, and that it neither writes nor gives up at damage."""

import json
import os
import random
import re

from harness import (
    KIB, Filesystem, cowfs, cowfs_json, digest, equal, new_image, refused, run, write_synced,
)  # fmt: skip

FORMS = [["super"], ["journal"], ["btree"], ["btree", "--nodes"]]


def image_with_files(count):
    with Filesystem(size="64M") as fs:
        for number in range(count):
            (fs / f"{number:0200}").touch()
        (fs / "data").write_bytes(bytes(range(256)) * KIB)
    return fs.image


def nodes_of(image, tree):
    return cowfs_json("dump", "btree", "--nodes", "--tree", tree, image)


def overwrite(image, offset, data=b"damage"):
    with open(image, "r+b") as file:
        file.seek(offset)
        file.write(data)


def test_dump_super_shows_the_identity_and_tells_of_a_bad_copy():
    cowfs("format", "--size", "64M", "--label", "a\033b", "disk.img")
    assert re.search(r"^label +a\\x1bb$", cowfs("dump", "super", "disk.img"), re.M)
    shown = cowfs_json("dump", "super", "disk.img")
    equal((shown["label"], shown["clean"], shown["size"]), ("a\033b", True, 64 << 20))

    overwrite("disk.img", shown["copies"][0]["offset"] + 100)
    result = run("cowfs", "dump", "super", "--json", "disk.img", status=1)
    assert "superblock at 4096 is damaged" in result.stderr
    states = [copy["state"] for copy in json.loads(result.stdout)["copies"]]
    equal(states, ["damaged", "good", "good"])


def test_dump_btree_prints_one_key_a_line_and_the_same_as_json():
    with Filesystem() as fs:
        (fs / "two\nlines").write_bytes(b"x" * 300 * KIB)
        os.setxattr(fs / "two\nlines", "user.\033", b"\n\0")
        fs.snapshot("then\n")
    keys = cowfs_json("dump", "btree", fs.image)
    lines = ["{tree} {inode}:{offset}:{snapshot} {type} {value}".format(**key) for key in keys]
    text = cowfs("dump", "btree", fs.image)
    equal(text.splitlines(), [line.rstrip(" ") for line in lines])
    assert r"two\nlines" in text and "\033" not in text
    assert {"extents", "inodes", "dirents", "xattrs", "snapshots"} <= {k["tree"] for k in keys}


def test_dump_btree_keeps_to_the_tree_and_the_range_asked_for():
    image = image_with_files(10)
    lines = cowfs("dump", "btree", "--tree", "inodes", image).splitlines()
    equal([line.split()[0] for line in lines], ["inodes"] * 12)
    first, last = lines[3].split()[1], lines[6].split()[1]
    for start, end in (first, last), (first.split(":")[0], last.split(":")[0]):
        words = ["--tree", "inodes", "--from", start, "--to", end]
        equal(cowfs("dump", "btree", *words, image).splitlines(), lines[3:7])
    equal(cowfs_json("dump", "btree", "--tree", "stripes", image), [])
    refused("dump", "btree", "--tree", "inode", image, status=2, saying="none of extents, inodes")
    refused("dump", "btree", "--from", "2", "--to", "1", image, status=2, saying="before --from")
    for position in "", "1:", "1:2:3:4", "-1", "x", "9" * 200:
        refused("dump", "btree", f"--to={position}", image, status=2, saying="not a position")


def test_dump_nodes_counts_what_is_on_the_device():
    image = image_with_files(10)
    (before,) = nodes_of(image, "dirents")
    equal([before[name] for name in ("level", "bsets", "keys", "packed_keys")], [0, 1, 11, 11])
    with Filesystem(image=image) as fs:
        (fs / "data").unlink()
    (after,) = nodes_of(image, "dirents")
    equal([after[name] for name in ("bsets", "keys", "whiteouts", "live_keys")], [2, 12, 1, 10])
    equal((after["offset"], after["written"]), (before["offset"], before["written"] + 4 * KIB))
    with open(image, "rb") as file:
        equal(os.pread(file.fileno(), 8, after["offset"]), b"cowfnode")
    text = cowfs("dump", "btree", "--nodes", "--tree", "dirents", image)
    assert f"at {after['offset']}\n" in text and "whiteouts=1" in text, text


def test_after_a_crash_dump_shows_the_recovered_keys_and_writes_nothing():
    fs = Filesystem(size="64M")
    write_synced(fs / "survivor", b"data")
    fs.crash()
    os.chmod(fs.image, 0o444)
    before = digest(fs.image)
    assert "survivor" in cowfs("dump", "btree", "--tree", "dirents", fs.image)
    equal(nodes_of(fs.image, "dirents"), [])
    assert re.search("survivor.*recovery replays", cowfs("dump", "journal", fs.image), re.S)
    entries = [entry for entry in cowfs_json("dump", "journal", fs.image) if entry["replayed"]]
    assert "survivor" in json.dumps(entries)
    equal(cowfs_json("dump", "super", fs.image)["clean"], False)
    equal(digest(fs.image), before)


def test_dump_journal_goes_on_past_a_damaged_entry():
    fs = Filesystem(size="64M")
    for name in "first", "second", "third":
        write_synced(fs / name, b"data")
    fs.crash()
    entries = cowfs_json("dump", "journal", fs.image)
    victim = next(entry for entry in entries if "second" in json.dumps(entry))
    overwrite(fs.image, victim["offset"] + 100)
    for form in "journal", "btree":
        result = run("cowfs", "dump", form, fs.image, status=1)
        assert f"entry {victim['sequence']} is damaged" in result.stderr
        assert "first" in result.stdout and "third" in result.stdout


def test_dump_btree_goes_on_past_damaged_nodes():
    image = image_with_files(3000)
    whole = cowfs_json("dump", "btree", image)
    root, first, victim, *rest = nodes_of(image, "dirents")
    assert root["level"] == 1 and rest
    start = [key["tree"] for key in whole].index("dirents") + first["live_keys"]
    expected = whole[:start] + whole[start + victim["live_keys"] :]

    overwrite(image, victim["offset"] + 1000)
    result = run("cowfs", "dump", "btree", "--nodes", "--tree=dirents", "--json", image, status=1)
    assert f"dirents node at {victim['offset']}" in result.stderr
    equal(json.loads(result.stdout), [root, first, *rest])
    for node in victim, root:
        overwrite(image, node["offset"] + 200)
        result = run("cowfs", "dump", "btree", "--json", image, status=1)
        assert f"dirents node at {node['offset']}" in result.stderr
        equal(json.loads(result.stdout), expected)


def test_dump_refuses_what_is_not_a_whole_cowfs():
    image = new_image(size="64M")
    os.truncate(image, 32 << 20)
    assert "uuid" in run("cowfs", "dump", "super", image, status=1).stdout
    write_synced("other", b"x" * 100)
    for form in FORMS:
        refused("dump", *form, "other", saying="not a cowfs")
        refused("dump", *form, "missing", saying="No such file")
    for form in FORMS[1:]:
        refused("dump", *form, image, saying="cut short")


def test_no_damage_makes_dump_crash_or_print_broken_json():
    image = image_with_files(10)
    nodes = cowfs_json("dump", "btree", "--nodes", image)
    entries = cowfs_json("dump", "journal", image)
    places = [part["offset"] for part in nodes + entries]
    rng = random.Random(1)
    rng.shuffle(places)
    for offset in places:
        overwrite(image, offset + rng.randrange(160), rng.randbytes(8))
        for form in FORMS:
            result = run("cowfs", "dump", *form, "--json", image, status=None)
            equal(result.returncode, 1 if result.stderr else 0)
            json.loads(result.stdout)


def test_dump_shows_times_as_dates():
    with Filesystem(size="64M") as fs:
        (fs / "file").touch()
        os.utime(fs / "file", ns=(0, 1797861909_000000005))
    assert "mtime=2026-12-21T14:05:09.000000005Z" in cowfs("dump", "btree", fs.image)
