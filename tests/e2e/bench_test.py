"""cowfs bench. No test here looks at how fast anything is."""

import os
import re
import resource
import signal
import subprocess
import time
from pathlib import Path

from harness import (
    KIB, NOBODY, Terminal, as_user, cowfs, cowfs_json, describe_tree, equal, eventually, needs_root,
    new_image, refused, run, same_tree,
)  # fmt: skip

LOADS = ["seq-write", "seq-read", "rand-read", "rand-write", "fsync", "create", "walk", "unlink"]
TINY = ("bench", "--shrink", "200")


def warm_loads(site):
    return [load["name"] for load in site["loads"] if load["warm"]]


def tmpfs(name, options):
    needs_root()
    os.mkdir(name)
    run("mount", "-t", "tmpfs", "-o", options, "none", name)
    return name


def test_measures_side_by_side_and_leaves_all_as_it_was(fs):
    odd = Path("odd\033[2J")
    (odd / "tree").mkdir(parents=True)
    for name in ("big", "log", "tree/0"):
        (odd / name).write_text("precious")
    before = describe_tree(odd)

    sites = cowfs_json(*TINY, fs, odd)
    equal([site["path"] for site in sites], [str(fs.root), str(odd)])
    equal((sites[0]["filesystem"], warm_loads(sites[0])), ("fuse.cowfs", ["walk"]))
    for site in sites:
        equal([load["name"] for load in site["loads"] if load["rate"] > 0], LOADS)

    table = cowfs(*TINY, fs, odd)
    equal(re.findall(r"^(\S+) \(\S+/s\) +\*?[\d.]+ +\*?[\d.]+$", table, re.M), LOADS)
    assert r"odd\x1b[2J" in table and "* Not cold" in table and "1/200" in table, table
    same_tree(odd, before)
    equal(os.listdir(fs), [])


def test_needs_no_root_and_says_what_stayed_in_memory():
    os.chdir(tmpfs("memory", "size=16M,mode=777"))

    @as_user(NOBODY)
    def in_the_current_directory():
        (site,) = cowfs_json(*TINY)
        equal((site["path"], site["filesystem"]), (".", "tmpfs"))
        equal(warm_loads(site), ["seq-read", "rand-read", "rand-write", "walk"])

    equal(os.listdir(), [])


def test_checks_every_directory_before_it_touches_any():
    os.mkdir("good")
    os.utime("good", (0, 0))
    refused(*TINY, "good", "absent", saying="absent: No such file")
    refused(*TINY, "good", new_image(), saying="disk.img: Not a directory")
    refused("bench", "--shrink", "0", "good", status=2, saying="--shrink: .*1 to 1000")
    refused(*TINY, *["good"] * 16, status=2, saying="at most 15")
    refused("-d", "disk.img", *TINY, "good", status=2, saying="takes no -d")
    refused(*TINY, "good", tmpfs("small", "size=1M"), saying="small: .*only 1.0 MiB is free")
    refused(*TINY, "good", tmpfs("few", "nr_inodes=50"), saying="few: .*need 105 inodes")
    refused(*TINY, "good", tmpfs("fixed", "ro"), saying="fixed: cannot write there: Read-only")
    equal(os.stat("good").st_mtime, 0)


def test_a_load_that_fails_is_reported_and_removed():
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100 * KIB, 100 * KIB))

    refused(*TINY, saying="cannot write a file: File too large", preexec_fn=limit_files)
    equal(os.listdir(), [])


def test_signals_stop_it_and_nothing_is_left(fs):
    for number, made in ((signal.SIGINT, "tree/1"), (signal.SIGHUP, "big")):
        words = ["cowfs", "bench", "--shrink", "20", fs]
        bench = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)
        eventually(lambda: list(fs.root.glob(f"cowfs-bench.*/{made}")))
        bench.send_signal(number)
        assert "interrupted" in bench.communicate()[1]
        equal((bench.returncode, os.listdir(fs)), (1, []))


def test_shows_progress_on_a_terminal(fs):
    terminal = Terminal("cowfs", "bench", "--shrink", "10", fs)
    eventually(lambda: list(fs.root.glob("*/big")))
    terminal.process.send_signal(signal.SIGSTOP)
    time.sleep(0.6)  # nothing is drawn in the first half second
    terminal.process.send_signal(signal.SIGINT)
    terminal.process.send_signal(signal.SIGCONT)
    terminal.expect(r"directory 1 of 1, \S+: \d+%")
    terminal.expect("interrupted")
    equal((terminal.process.wait(), os.listdir(fs)), (1, []))
