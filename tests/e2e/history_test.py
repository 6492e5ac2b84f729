"""cowfs diff and cowfs history."""

import os

from harness import ALICE, as_user, cowfs, cowfs_json, equal, refused, shared_filesystem, shell


def lines(*words):
    return cowfs("diff", *words).splitlines()


def ranges(*words):
    return {
        change["path"]: change["ranges"] and [(r["offset"], r["length"]) for r in change["ranges"]]
        for change in cowfs_json("diff", *words)
    }


def versions(path):
    return [(version["snapshot"], version["size"]) for version in cowfs_json("history", path)]


def test_diff_tells_each_kind_of_change_in_either_direction(fs):
    shell("mkdir -p d/e old/x; touch d/e/f old/x/y gone read saved; echo 1 > a; ln a twin", cwd=fs)
    fs.snapshot("s")
    shell("""mv d moved; rm -r old gone; echo 2 >> a; mv a b; cat read; ln -s b link
             touch new; mv new saved""", cwd=fs)
    forward = ["R a -> b", "M b", "- gone", "+ link", "R d/ -> moved/", "- old/", "- old/x/",
               "- old/x/y", "- saved", "+ saved", "M twin"]  # fmt: skip
    equal(lines(f"{fs.root}@s"), forward)
    fs.snapshot("t")
    equal(lines(f"{fs.root}@s", f"{fs.root}@t"), forward)
    equal(cowfs_json("diff", f"{fs.root}@t"), [])
    equal(lines(fs.root, f"{fs.root}@s")[:3], ["R b -> a", "M a", "R moved/ -> d/"])
    equal(cowfs_json("diff", f"{fs.root}@s")[1],
          {"change": "modified", "type": "file", "path": "b", "from": None, "size": 4,
           "ranges": [{"offset": 2, "length": 2}]})  # fmt: skip
    fs.remount("ro")
    equal(lines(fs / ".cowfs/snapshots/s", fs.root), forward)


def test_diff_of_a_part_a_file_and_a_clone(fs):
    shell("mkdir -p in/leaves out/comes; touch in/leaves/a out/comes/b; seq 9000 > in/f", cwd=fs)
    fs.snapshot("all")
    cowfs("snapshot", "create", fs / "in", "part")
    shell("""mv in/leaves out; mv out/comes in; touch fresh
             printf x | dd of=in/f bs=1 seek=5000 conv=notrunc""", cwd=fs)
    expected = ["+ comes/", "+ comes/b", "M f", "- leaves/", "- leaves/a"]
    equal(lines(fs / "in@all"), expected)
    equal(lines(fs / "in@part"), expected)
    equal(lines(f"{fs.root}@part"), [f"{line[0]} in/{line[2:]}" for line in expected])
    equal(lines("--ranges", fs / "in/f@part"), ["M .\t4096+4096"])
    equal(lines(fs / "in/leaves@all"), ["- ./", "- a"])
    equal(lines(fs / "fresh@all"), ["+ ."])
    cowfs("clone", fs / "in@part", fs / "clone")
    equal(lines(fs / "clone", fs / "in"), expected)
    cowfs("snapshot", "rollback", f"{fs.root}@all")
    equal(lines(fs / "in@part"), [])


def test_diff_refuses_what_makes_no_sense_and_escapes_names(fs):
    shell("mkdir a b", cwd=fs)
    cowfs("snapshot", "create", fs / "a", "s")
    cowfs("subvolume", "create", fs / "other")
    refused("diff", fs / "a", saying="@", status=2)
    refused("diff", fs / "a@nope", saying='no snapshot "nope"')
    refused("diff", fs / "b@s", saying="does not cover")
    refused("diff", fs / "a/never@s", saying="No such file|is not in")
    refused("diff", fs / "a@s", fs / "other", saying="share no history")
    refused("diff", ".@s", saying="cowfs")
    (fs / "a" / os.fsdecode(b"x\n\x1b\xff")).touch()
    equal(lines(fs / "a@s"), [r"+ x\n\x1b\xff"])
    equal(list(ranges(fs / "a@s")), ["x\n\x1b\udcff"])


def test_history_follows_renames_and_replacements_of_a_file_that_is_gone(fs):
    steps = ["mkdir d", "printf 1 > d/a", "cat d/a", "printf 22 > d/t; mv d/t d/a", "mv d/a d/b",
             "mv d e; printf 3 >> e/b", "mv e/b e/b~; printf 4444 > e/b"]  # fmt: skip
    for number, step in enumerate(steps):
        shell(step, cwd=fs)
        fs.snapshot(f"s{number}")
    past = [("s1", 1), ("s3", 2), ("s5", 3)]
    equal(versions(fs / "e/b"), [*past, (None, 4)])
    equal([(v["path"], v["since"]) for v in cowfs_json("history", fs / "e/b")],
          [("/d/a", "s1"), ("/d/a", "s3"), ("/e/b", "s5"), ("/e/b", "s6")])  # fmt: skip
    assert "(live, since s6)" in cowfs("history", fs / "e/b")
    equal([name for name, _ in versions(fs / "e")], ["s0", "s1", "s3", "s4", "s5", None])
    shell("rm -r e", cwd=fs)
    equal(versions(fs / "e/b"), [*past, ("s6", 4)])
    refused("history", fs / "never", saying="does not exist")
    refused("history", ".", saying="cowfs")


def test_another_user_learns_no_name_or_range_that_is_closed_to_them():
    with shared_filesystem() as fs:
        shell("""umask 022; mkdir -p shut/deep later open; mkdir -m 711 blind; chmod 700 shut
                 touch shut/deep/secret1 shut/secret2 blind/secret3 later/secret4 open/public
                 touch open/unreadable open/taken; chmod 600 open/unreadable""", cwd=fs)
        fs.snapshot("s")
        cowfs("snapshot", "create", fs / "shut/deep", "narrow")
        shell("""for f in shut/deep/secret1 open/{public,unreadable}; do echo x >> $f; done
                 mv shut/secret2 open/two; mv blind/secret3 open/three; mv open/taken shut/secret5
                 chmod 700 later; rm later/secret4; echo x | tee open/two open/three""", cwd=fs)
        equal(sum("secret" in line for line in lines(f"{fs.root}@s")), 5)

        @as_user(ALICE)
        def _():
            equal(lines(f"{fs.root}@s"), ["M later/", "M open/public", "- open/taken",
                  "+ open/three", "+ open/two", "M open/unreadable"])  # fmt: skip
            found = ranges(fs / "open@s")
            equal((found["public"], found["unreadable"]), ([(0, 2)], None))
            equal(ranges(fs / "open/unreadable@s"), {".": None})
            for path in ("shut@s", "blind@s", "shut/deep@narrow", "later@s"):
                refused("diff", fs / path, saying="denied|closed")
            refused("diff", f"{fs.root}@narrow", saying="does not cover")
            refused("history", fs / "shut/secret2", saying="denied")
            equal(versions(fs / "open/two"), [(None, 2)])
            equal([v["path"] for v in cowfs_json("history", fs / "open/three")], [None, "/open/three"])
