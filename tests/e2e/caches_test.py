"""What the kernel has cached, when a command changes files behind its back."""

import mmap
import os
import threading
from errno import ENOENT, ESTALE
from pathlib import Path

from harness import (
    FULL, KIB, cowfs, describe_tree, equal, eventually, in_background, join, raises, same_tree, shell,
)  # fmt: skip

ROUNDS = 200 if FULL else 15
SIZE = 256 * KIB


def roll_back(path):
    cowfs("snapshot", "rollback", f"{path}@s")


def test_names_attributes_and_listings_are_fresh(fs):
    for top in (fs.root, fs / "nested"):
        shell("mkdir -p dir/sub; echo old | tee dir/{changed,removed,moved,mode}; ln -s a link", cwd=top)
        tree = describe_tree(top)
        cowfs("snapshot", "create", top, "s")
        shell("""echo longer > dir/changed; rm dir/removed; mv dir/moved dir/sub; touch dir/added
                 chmod 600 dir/mode; setfacl -m u:1:r dir/mode; ln -sf b link""", cwd=top)
        assert describe_tree(top) != tree and not (top / "dir/removed").exists()
        roll_back(top)
        same_tree(top, tree)
        assert not (top / "dir/added").exists() and not (top / "dir/sub/moved").exists()
        equal(shell("getfacl -s dir/mode", cwd=top), "")
        cowfs("subvolume", "create", top / "nested")


def test_a_shell_in_a_surviving_directory_keeps_working(fs):
    shell("mkdir -p a/b; echo old > a/b/file", cwd=fs)
    fs.snapshot("s")
    for change in (":", "mv a renamed", "mv a/b moved"):
        os.chdir(fs / "a/b")
        Path("file").write_text("new")
        shell(change, cwd=fs)
        roll_back(fs.root)
        equal((Path("file").read_text(), os.listdir(".."), Path.cwd()), ("old\n", ["b"], fs / "a/b"))


def test_a_directory_comes_back_though_a_shell_stood_in_it_when_it_was_removed(fs):
    shell("mkdir -p a/b; echo old > a/b/file", cwd=fs)
    fs.snapshot("s")
    for _ in range(2):
        os.chdir(fs / "a/b")
        shell("rm -r a", cwd=fs)
        roll_back(fs.root)
        equal(shell("touch a/b/new; ls a/b", cwd=fs), "file\nnew\n")


def test_descriptors_and_mappings_get_the_new_contents(fs):
    (fs / "file").write_bytes(b"o" * SIZE)
    fs.snapshot("s")
    with open(fs / "file", "r+b", buffering=0) as file, mmap.mmap(file.fileno(), SIZE) as mapping:
        with open(fs / "added", "w+b", buffering=0) as added:
            added.write(b"x" * SIZE)
            file.write(b"n" * 2 * SIZE)
            mapping[:5] = b"dirty"
            roll_back(fs.root)
            with raises(ESTALE):
                os.pread(added.fileno(), 1, 0)
        assert mapping[:] == os.pread(file.fileno(), 2 * SIZE, 0) == b"o" * SIZE
    (kept,) = (path for path in (fs / ".cowfs/snapshots").iterdir() if path.name != "s")
    equal((kept / "file").read_bytes()[:6], b"dirtyn")
    fs.remount()
    assert (fs / "file").read_bytes() == b"o" * SIZE


def test_a_page_that_is_being_dirtied_never_carries_old_bytes_over(fs):
    (fs / "file").write_bytes(b"o" * SIZE)
    fs.snapshot("s")

    def scribble():
        with open(fs / "file", "r+b") as file, mmap.mmap(file.fileno(), SIZE) as mapping:
            while not Path("done").exists():
                mapping[::4096] = b"o" * (SIZE // 4096)

    pid = in_background(scribble)
    for _ in range(ROUNDS):
        with open(fs / "file", "r+b") as file:
            file.write(b"n" * SIZE)
        roll_back(fs.root)
        equal(set((fs / "file").read_bytes()), set(b"o"))
    Path("done").touch()
    join(pid)
    fs.remount()
    equal(set((fs / "file").read_bytes()), set(b"o"))


def test_appends_under_way_leave_no_hole(fs):
    (fs / "log").write_bytes(b"line\n")
    fs.snapshot("s")

    def append():
        fd = os.open(fs / "log", os.O_WRONLY | os.O_APPEND)
        while not Path("done").exists():
            try:
                os.write(fd, b"line\n")
            except OSError as error:
                equal(error.errno, ESTALE)

    pids = [in_background(append) for _ in range(3)]
    for _ in range(ROUNDS):
        eventually(lambda: os.stat(fs / "log").st_size > 100)
        roll_back(fs.root)
        assert b"\0" not in (fs / "log").read_bytes()
    Path("done").touch()
    join(*pids)


def test_any_number_of_writers_can_wait_for_a_command(fs):
    shell("mkdir tree; cd tree; seq 300 | xargs touch; cd ..; seq 100 | xargs mkdir", cwd=fs)
    fs.snapshot("s")

    def work(dir):
        while not Path("done").exists():
            try:
                (dir / "file").write_text("data")
                os.unlink(dir / "file")
            except OSError as error:
                if error.errno not in (ESTALE, ENOENT):
                    os._exit(1)

    def crowd():
        threads = [threading.Thread(target=work, args=[fs / str(i + 1)]) for i in range(100)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()

    pid = in_background(crowd)
    for path in (fs.root, fs / "tree", fs.root):
        shell("rm tree/*", cwd=fs)
        roll_back(path)
        equal(len(os.listdir(fs / "tree")), 300)
    Path("done").touch()
    join(pid)


def test_a_purged_file_leaves_the_snapshots_that_were_browsed(fs):
    shell("mkdir dir; echo secret > dir/file; touch dir/other", cwd=fs)
    dirs = [fs / "dir", fs.snapshot("s") / "dir", fs / "dir/.cowfs/snapshots/s"]
    equal([(dir / "file").read_text() for dir in dirs], ["secret\n"] * 3)
    equal([len(os.listdir(dir)) for dir in dirs], [2] * 3)
    os.chdir(dirs[1])
    with open("file", "rb", buffering=0) as file:
        cowfs("purge", "--force", fs / "dir/file")
        with raises(ESTALE):
            file.read()
    for dir in (*dirs, Path()):
        equal((os.listdir(dir), (dir / "file").exists()), (["other"], False))


def test_an_expired_snapshot_is_not_served(fs):
    (fs / "file").write_text("first")
    cowfs("snapshot", "policy", fs, "--every", "1s", "--keep", "last=1")
    snapshots = fs / ".cowfs/snapshots"
    eventually(lambda: os.listdir(snapshots))
    (first,) = snapshots.iterdir()
    with open(first / "file", "rb", buffering=0) as file:
        equal(file.read(), b"first")
        (fs / "file").write_text("second")

        def is_stale():
            try:
                return not os.pread(file.fileno(), 5, 0)
            except OSError as error:
                return error.errno == ESTALE

        eventually(is_stale, 20)
    assert not first.exists()


def test_a_lone_writer_is_seen_by_what_was_cached_before_it_opened(fs):
    path = fs.root / "file"
    path.write_bytes(b"a" * 10000)
    equal(path.read_bytes(), b"a" * 10000)
    fd = os.open(path, os.O_WRONLY)
    os.pwrite(fd, b"b" * 10, 4090)
    os.pwrite(fd, b"c", 10000)
    os.close(fd)
    equal(path.read_bytes(), b"a" * 4090 + b"b" * 10 + b"a" * 5900 + b"c")


def test_a_lone_writer_and_a_later_mapping_of_the_same_page_lose_nothing(fs):
    path = fs.root / "file"
    fd = os.open(path, os.O_WRONLY | os.O_CREAT)
    os.write(fd, bytes(4096))
    with open(path, "r+b") as file, mmap.mmap(file.fileno(), 4096) as page:

        def store():
            for number in range(1, 1 << 62):
                page[2048:2056] = number.to_bytes(8)
                assert page[2048:2056] == number.to_bytes(8)
                if page[4095]:
                    return

        storer = in_background(store)
        for number in range(1, 1500):
            os.pwrite(fd, number.to_bytes(8), 0)
            equal(page[:8], number.to_bytes(8))
        page[4095] = 1
        join(storer)
    os.close(fd)
