"""send, receive and bookmarks between real mounts."""

import ctypes
import os
import random
import stat
import struct
import subprocess
from pathlib import Path

from harness import (
    ALICE, BOB, KIB, MIB, Filesystem, Terminal, as_user, cowfs, cowfs_json, digest, equal,
    eventually, needs_root, new_image, refused, run, shared_filesystem, shell, snapshot_names,
)  # fmt: skip


def data_ranges(path):
    ranges, at = [], 0
    with open(path, "rb") as file:
        while at < os.fstat(file.fileno()).st_size:
            try:
                start = os.lseek(file.fileno(), at, os.SEEK_DATA)
            except OSError:
                break
            at = os.lseek(file.fileno(), start, os.SEEK_HOLE)
            ranges.append((start, at))
    return ranges


def describe(root):
    """All that a stream carries, but for atime. A file's names are known by the first of them."""
    tree, first_names = {}, {}
    for path in [Path(root), *sorted(Path(root).rglob("*"))]:
        name, st = str(path.relative_to(root)), path.lstat()
        content = os.readlink(path) if path.is_symlink() else st.st_rdev
        if stat.S_ISREG(st.st_mode):
            content = (st.st_size, st.st_blocks, data_ranges(path), digest(path))
        xattrs = {
            key: os.getxattr(path, key, follow_symlinks=False)
            for key in os.listxattr(path, follow_symlinks=False)
        }
        tree[name] = (st.st_mode, st.st_uid, st.st_gid, st.st_nlink, st.st_mtime_ns, st.st_ctime_ns,
                      first_names.setdefault(st.st_ino, name), content, xattrs)  # fmt: skip
    return tree


def in_snapshot(path, name):
    return path / ".cowfs/snapshots" / name


def stream(*words, to="stream"):
    with open(to, "wb") as file:
        equal(run("cowfs", "send", *words, stdout=file).stderr, "")
    return Path(to).read_bytes()


def receive(path, *options):
    with open("stream", "rb") as file:
        return cowfs("receive", *options, path, stdin=file)


def receive_refused(path, saying):
    with open("stream", "rb") as file:
        refused("receive", path, stdin=file, saying=saying)


def transfer(source, name, target, *options):
    """Returns the stream's size."""
    size = len(stream(*options, f"{source}@{name}"))
    equal(receive(target), f"{name}\n")
    expected = describe(in_snapshot(source, name))
    equal(describe(in_snapshot(target, name)), expected)
    equal(describe(target), expected)
    return size


def subvolume(fs, script, name="a"):
    cowfs("subvolume", "create", fs / name)
    return change(fs / name, script, "1")


def change(path, script, snapshot):
    shell(script, cwd=path)
    cowfs("snapshot", "create", path, snapshot)
    return path


def test_a_pipe_between_two_filesystems_makes_an_exact_copy(fs):
    needs_root()
    a = subvolume(fs, r"""
        mkdir -p d/e; echo small > d/small; head -c 700000 /dev/urandom > d/e/large; : > empty
        ln d/small again; ln -s d/small link; mkfifo pipe; mknod null c 1 3; echo x > $'\e[2J\xff'
        truncate -s 9M sparse; echo middle | dd of=sparse bs=4k seek=1000 conv=notrunc status=none
        : > reserved; fallocate -n -l 1M reserved
        chown 7:8 d/e/large; chmod 6751 d/e/large; touch -d 1969-07-20 d
        setfacl -m u:5:rw d/small; setfacl -d -m g:6:rx d; setfattr -n user.a -v b .
        setfattr -n trusted.long -v $(printf %05000d 1) empty; chattr +i empty""")  # fmt: skip
    with Filesystem(at="far") as far:
        equal(shell(f"cowfs send {a}@1 | cowfs receive {far.root}/b"), "1\n")
        equal(describe(far / "b"), describe(in_snapshot(a, "1")))
        assert "i" in shell(f"lsattr {far.root}/b/empty").split()[0]
        sent, received = (cowfs_json("snapshot", "list", path)[0] for path in (a, far / "b"))
        equal((received["uuid"], received["created"]), (sent["uuid"], sent["created"]))


def test_swapped_inverted_and_retyped_names_are_reproduced(fs):
    a = subvolume(fs, """mkdir -p x y parent/child; echo 1 > x/f; echo 2 > y/f; echo 3 > thing
                         head -c 1M /dev/urandom > parent/child/big""")  # fmt: skip
    transfer(a, "1", fs / "b")
    change(a, """mv x t; mv y x; mv t y; mv parent/child child; mv parent child/parent
                 rm thing; mkdir thing; echo 4 > thing/f""", "2")  # fmt: skip
    assert transfer(a, "2", fs / "b", "-p", f"{a}@1") < 2 * KIB
    change(a, "fallocate -p -o 64K -l 900K child/big; mv child/big huge", "3")
    assert transfer(a, "3", fs / "b", "-p", f"{a}@2") < KIB
    equal(snapshot_names(fs / "b"), ["1", "2", "3"])


def test_a_directory_is_sent_with_what_moves_in_and_without_what_leaves(fs):
    shell("mkdir -p d/leaves out/comes; echo 1 > d/leaves/f; echo 2 > out/comes/f; ln out/comes/f d/g",
          cwd=fs)  # fmt: skip
    cowfs("snapshot", "create", fs / "d", "1")
    transfer(fs / "d", "1", fs / "b")
    change(fs / "d", "mv leaves ../out; mv ../out/comes .", "2")
    transfer(fs / "d", "2", fs / "b", "-p", f"{fs.root}/d@1")
    fs.snapshot("whole")
    transfer(fs / "out", "whole", fs / "c")


def test_shared_data_stays_shared_and_compressed_data_travels_compressed(fs):
    a = subvolume(fs, """head -c 2M /dev/urandom > f; cp f g; mkdir z; cowfs set z compression=zstd
                         seq 500000 > z/text""")  # fmt: skip
    other = subvolume(fs, "cp ../a/f h", "other")
    with Filesystem(at="far") as far:
        before = far.used()
        assert transfer(a, "1", far / "b") < 3 * MIB
        change(a, "cp g h", "2")
        assert transfer(a, "2", far / "b", "-p", f"{a}@1") < 2 * KIB
        assert transfer(other, "1", far / "c", "-c", f"{a}@2") < 2 * KIB
        assert cowfs_json("du", far)["physical"] < 3 * MIB and far.used() - before < 8 * MIB
        assert "zstd" in cowfs("get", far / "b/z", "compression")


def test_a_cut_stream_shows_nothing_and_resumes_after_both_ends_crash(fs):
    a = subvolume(fs, "for i in $(seq 40); do head -c 100000 /dev/urandom > $i; done")
    whole = stream(f"{a}@1")
    with Filesystem(at="far") as far:
        refused("receive", "--token", far / "b", saying="no unfinished transfer")
        cut = random.randrange(len(whole) // 2, len(whole) * 3 // 4)
        Path("stream").write_bytes(whole[:cut])
        receive_refused(far / "b", f"cut after {cut} bytes.*--token")
        for end in (fs, far):
            end.crash()
            end.check()
            end.mount()
        equal((os.listdir(far), len(cowfs_json("subvolume", "list", far))), ([], 1))
        token = cowfs("receive", "--token", far / "b").strip()
        refused("send", "--resume", token[:-1], f"{a}@1", saying="no token")
        assert transfer(a, "1", far / "b", "--resume", token) < len(whole) - cut + 256 * KIB


def test_an_interrupted_receive_can_be_aborted_for_its_space(fs):
    a = subvolume(fs, "head -c 8M /dev/urandom > f")
    whole, before = stream(f"{a}@1"), fs.used()
    with subprocess.Popen(["cowfs", "receive", fs / "b"], stdin=subprocess.PIPE) as receiver:
        receiver.stdin.write(whole[:-MIB])
        receiver.stdin.flush()
        eventually(lambda: cowfs_json("status", fs)["used"] > before + 6 * MIB)
        receiver.kill()
    assert fs.used() > before + 6 * MIB and cowfs("receive", "--token", fs / "b")
    cowfs("receive", "--abort", fs / "b")
    assert fs.used() < before + MIB


def test_the_receiver_needs_the_parent_and_keeps_its_own_changes_only_by_force(fs):
    a, b = subvolume(fs, "echo 1 > f"), fs / "b"
    change(a, "echo 2 > f", "2")
    change(a, "echo 3 > f", "3")
    transfer(a, "1", b)
    receive_refused(b, 'already has the snapshot "1"')
    with Filesystem(at="far") as far:
        stream("-p", f"{a}@1", f"{a}@2")
        receive_refused(far / "b", "lacks the stream's parent, the snapshot 1 .*receive that first")
    (b / "mine").write_text("precious")
    receive_refused(b, 'changed after its snapshot "1".*--force')
    with open("stream", "rb") as file:
        kept = cowfs_json("receive", "--force", b, stdin=file)["kept"]
    equal((os.listdir(b), (b / "f").read_text()), (["f"], "2\n"))
    equal((in_snapshot(b, kept) / "mine").read_text(), "precious")

    cowfs("set", b, "readonly=on")
    stream("-p", f"{a}@2", f"{a}@3")
    receive(b)
    assert (b / "f").read_text() == "3\n" and "on" in cowfs("get", b, "readonly")


def test_a_bookmark_holds_no_data_and_serves_as_a_parent(fs):
    a = subvolume(fs, "head -c 20M /dev/urandom > gone; head -c 1M /dev/urandom > holed")
    with Filesystem(at="far") as far:
        transfer(a, "1", far / "b")
        cowfs("bookmark", "create", f"{a}@1")
        refused("bookmark", "create", f"{a}@1", saying="already has a bookmark")
        cowfs("snapshot", "delete", f"{a}@1")
        before = fs.used()
        change(a, "rm gone; fallocate -p -o 4K -l 512K holed", "2")
        assert fs.used() < before - 18 * MIB
        equal([each["name"] for each in cowfs_json("bookmark", "list", a)], ["1"])
        equal((snapshot_names(a), os.listdir(a / ".cowfs/snapshots")), (["2"], ["2"]))
        equal(cowfs_json("scrub", fs)["damaged"], [])
        assert transfer(a, "2", far / "b", "-p", f"{a}@1") < KIB
    cowfs("bookmark", "delete", f"{a}@1")
    refused("send", "-p", f"{a}@1", f"{a}@2", saying='no snapshot or bookmark "1"')


def test_a_nested_subvolume_is_received_over_its_empty_directory(fs):
    a = subvolume(fs, "cowfs subvolume create inner; echo 1 > inner/f")
    cowfs("snapshot", "create", a / "inner", "1")
    transfer(a, "1", fs / "b")
    transfer(a / "inner", "1", fs / "b/inner")
    change(a, "mv inner moved", "2")
    stream("-p", f"{a}@1", f"{a}@2")
    receive(fs / "b")
    equal((fs / "b/moved/f").read_text(), "1\n")


def test_images_send_and_receive_without_a_mount(fs):
    a = subvolume(fs, "head -c 300000 /dev/urandom > f")
    change(a, "echo 2 > g", "2")
    first, second = new_image("first.img"), new_image("second.img")
    both = f"(cowfs send {a}@1; cowfs send -p {a}@1 {a}@2)"
    equal(shell(f"{both} | cowfs -d {first} receive /b"), "1\n2\n")
    shell(f"cowfs -d {first} send /b@2 | cowfs -d {second} receive /")
    with Filesystem(image=second, at="far") as far:
        equal(describe(far.root), describe(in_snapshot(a, "2")))


def test_a_stream_that_is_written_from_the_docs_is_received(fs):
    """If this has to change, so do docs/stream.md and the version."""
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    xxh3.argtypes, xxh3.restype = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64], ctypes.c_uint64

    def record(kind, layout="", *fields, tail=b""):
        body = struct.pack("<" + layout, *fields) + tail
        return struct.pack("<BI", kind, len(body)) + body

    def inode(number, mode, size=0, name=b"", target=b""):
        fields = [number, mode, 0, os.getuid(), os.getgid(), 0, 0, 0, size, 1, 0, 2, 3, 4, 0, 5, 0]
        return record(5, "Q7IQ" + "qI" * 4 + "QQB", *fields, number, bool(name), len(name), tail=name + target)

    def receive_frames(*frames):
        whole, checksum = b"cowfs-stream\0" + struct.pack("<I", 1), 0
        for frame in map(b"".join, frames):
            checksum = xxh3(frame, len(frame), checksum)
            whole += struct.pack("<IIQ", len(frame), len(frame) ^ 0xFFFFFFFF, checksum) + frame
        Path("stream").write_bytes(whole)
        return receive(fs / "b")

    def begin(name):
        return record(1, "16sqIQQBBQQ", name * 16, 9, 0, 3, 3, 0, 0, 0, 0, tail=name)

    lz4 = b"\x1fz\x01\x00" + b"\xff" * 32 + b"\x07\x50zzzzz"  # two blocks of z
    receive_frames(
        [begin(b"1")],
        [inode(1, 0o40755), inode(2, 0o100640, 16 * KIB, b"f"), record(6, "Q", 1, tail=b"g"),
         record(7, "B", 6, tail=b"user.ab"), record(9, "Q", 0, tail=b"x" * 4096),
         record(10, "QBBBI", 1, 1, 0, 2, len(lz4), tail=lz4), record(14, "BQQ", 1, 3, 0)],
        [inode(3, 0o120777, 0, b"l", b"f"), record(15)],
    )  # fmt: skip
    file = fs / "b/l"
    equal(file.read_bytes(), b"x" * 4096 + b"z" * 8192 + bytes(4096))
    equal((file.stat().st_nlink, file.stat().st_mtime_ns, os.getxattr(file, "user.a")), (2, 2000000003, b"b"))
    receive_frames(
        [begin(b"2"), record(2, "16sQ", b"1" * 16, 1, tail=b"1")],
        [record(4, "QQ", 1, 2, tail=b"g"), inode(2, 0o100640, 16 * KIB), record(8, tail=b"user.a"),
         record(11, "QQ", 0, 2), record(12, "QQ", 9, 1), record(13, "QIBQQ", 3, 4096, 1, 2, 0), record(15)],
    )  # fmt: skip
    equal(file.read_bytes(), bytes(8192) + b"z" * 4096 + b"x" * 4096)
    equal((file.stat().st_nlink, file.stat().st_blocks, os.listxattr(file)), (1, 24, []))


def test_bad_input_and_terminals_are_refused(fs):
    a = subvolume(fs, "head -c 100000 /dev/urandom > f")
    whole = stream(f"{a}@1")
    for bad, saying in [
        (b"", "input is empty"),
        (b"#!/bin/sh\n" * 9, "not a stream"),
        (whole[:13] + b"\7" + whole[14:], "version 7"),
        (whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:], "damaged"),
    ]:
        Path("stream").write_bytes(bad)
        receive_refused(fs / "b", saying)
    equal(os.listdir(fs), ["a"])
    refused("send", f"{a}/f@1", saying="only a directory")
    refused("receive", a / "f", input="x", saying="not a subvolume|not a stream|cut")
    Terminal("cowfs", "send", f"{a}@1").expect("not for a terminal")
    with open("/dev/full", "wb") as full:
        assert "No space left" in run("cowfs", "send", f"{a}@1", stdout=full, status=1).stderr


def test_a_receiver_that_waits_leaves_the_prompt_of_its_sender_alone(fs):
    a = subvolume(fs, "echo 1 > f")
    terminal = Terminal("sh", "-c", f"(printf password: >&2; sleep 1.5; echo ok >&2; cowfs send {a}@1)"
                                    f" | cowfs receive {fs.root}/b")  # fmt: skip
    terminal.expect("ok")
    assert terminal.seen.startswith("password:ok"), terminal.seen
    equal(terminal.process.wait(), 0)


def test_a_user_sends_only_what_they_can_read_and_receives_only_what_they_could_make():
    with shared_filesystem() as fs:
        subvolume(fs, "mkdir -m 700 closed; echo secret > closed/hidden", "closed")
        subvolume(fs, "cp /bin/true root; chmod 4755 root", "setuid")
        cowfs("subvolume", "create", fs / "limited")
        (fs / "limited").chmod(0o777)
        cowfs("quota", "set", fs / "limited", "--bytes", "100K")

        def copy(source, target):
            return run("bash", "-c", f"cowfs send {fs.root}/{source}@1 | cowfs receive {fs.root}/{target}",
                       status=None, cwd=fs)  # fmt: skip

        @as_user(ALICE)
        def _():
            hers = subvolume(fs, "head -c 1M /dev/urandom > f", "hers")
            equal(copy("hers", "copy").stderr, "")
            equal(describe(fs / "copy"), describe(in_snapshot(hers, "1")))
            result = run("cowfs", "send", f"{fs.root}/closed@1", status=1)
            assert "/closed is closed to you" in result.stderr, result
            assert "secret" not in result.stdout and "hidden" not in result.stdout + result.stderr
            assert "file of user 0; only root" in copy("setuid", "stolen").stderr
            assert "Permission denied" in copy("hers", "setuid/inside").stderr
            assert "quota" in copy("hers", "limited/copy").stderr

        @as_user(BOB)
        def _():
            assert "only its owner" in copy("setuid", "copy").stderr

        equal(sorted(os.listdir(fs)), ["closed", "copy", "hers", "limited", "setuid"])
