"""POSIX: the contents of files."""

import ctypes
import mmap
import os
import random
from errno import ENOSPC, ENXIO, EOPNOTSUPP

from harness import (
    FULL, GIB, KIB, MIB, Filesystem, cowfs, equal, eventually, in_background, join, libc_call,
    raises, run, write_synced,
)  # fmt: skip

KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 1, 2, 8, 16


def fallocate(fd, mode, offset, length):
    libc_call("fallocate64", fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length))


def test_files_of_every_size_come_back(fs):
    edges = (1, 4 * KIB, 256 * KIB, MIB, 5 * MIB)
    files = {str(n): random.randbytes(n) for edge in edges for n in (edge - 1, edge, edge + 1)}
    for name, data in files.items():
        (fs / name).write_bytes(data)
    fs.remount()
    equal([name for name, data in files.items() if (fs / name).read_bytes() != data], [])


def test_random_changes_match_a_file_in_memory(fs):
    model = bytearray()
    for _ in range(4):
        fd = os.open(fs / "file", os.O_RDWR | os.O_CREAT)
        for _ in range(250):
            at, length = random.randrange(2 * MIB), random.randint(1, 1 << random.randrange(20))
            action = random.choice(("write", "write", "truncate", "punch", "zero", "forget"))
            if action in ("write", "zero"):
                data = random.randbytes(length) if action == "write" else bytes(length)
                model += bytes(max(0, at - len(model)))
                model[at : at + length] = data
            if action == "write":
                equal(os.pwrite(fd, data, at), length)
            elif action == "zero":
                fallocate(fd, ZERO_RANGE, at, length)
            elif action == "truncate":
                os.ftruncate(fd, at)
                model = model[:at].ljust(at, b"\0")
            elif action == "punch":
                fallocate(fd, PUNCH_HOLE | KEEP_SIZE, at, length)
                model[at : at + length] = bytes(len(model[at : at + length]))
            else:
                os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
                assert os.pread(fd, 3 * MIB, 0) == model
        os.close(fd)
        fs.remount()
        assert (fs / "file").read_bytes() == model


def test_opening_to_truncate_empties_the_file_and_moves_its_time(fs):
    for content in ("old", ""):
        (fs / "file").write_text(content)
        os.utime(fs / "file", (1, 1))
        os.close(os.open(fs / "file", os.O_WRONLY | os.O_TRUNC))
        st = os.stat(fs / "file")
        assert st.st_size == 0 and st.st_mtime > 1, st


def test_appends_from_many_processes_never_overlap(fs):
    def append(letter):
        with open(fs / "log", "ab", buffering=0) as log:
            for _ in range(500):
                log.write(letter * 99 + b"\n")

    letters = (b"a", b"b", b"c")
    join(*(in_background(lambda letter=letter: append(letter)) for letter in letters))
    fs.remount()
    equal(sorted((fs / "log").read_bytes().split()), sorted([x * 99 for x in letters] * 500))


def test_holes_take_no_space_and_can_be_sought_before_and_after_a_sync(fs):
    far = 1024 * GIB
    with open(fs / "sparse", "w+b", buffering=0) as file:
        fd = file.fileno()
        os.pwrite(fd, b"x" * 4096, 0)
        os.pwrite(fd, b"y" * 4096, far)
        os.ftruncate(fd, 2 * far)
        for _ in range(2):
            equal(os.lseek(fd, 0, os.SEEK_HOLE), 4096)
            equal(os.lseek(fd, 4096, os.SEEK_DATA), far)
            equal(os.lseek(fd, far, os.SEEK_HOLE), far + 4096)
            for offset, whence in ((far + 4096, os.SEEK_DATA), (2 * far, os.SEEK_HOLE), (-1, 3)):
                with raises(ENXIO):
                    os.lseek(fd, offset, whence)
            equal((os.pread(fd, 4, far - 2), os.fstat(fd).st_blocks), (b"\0\0yy", 16))
            os.fsync(fd)


def test_fallocate_takes_space_and_punching_gives_it_back(fs):
    free = os.statvfs(fs).f_bavail
    with open(fs / "file", "w+b", buffering=0) as file:
        fd = file.fileno()
        fallocate(fd, 0, 0, 8 * MIB)
        fallocate(fd, KEEP_SIZE, 8 * MIB, 8 * MIB)
        equal((os.fstat(fd).st_size, os.fstat(fd).st_blocks * 512), (8 * MIB, 16 * MIB))
        assert (free - os.statvfs(fs).f_bavail) * 4096 >= 16 * MIB
        assert file.read() == bytes(8 * MIB)
        fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 0, 16 * MIB)
        equal((os.fstat(fd).st_size, os.fstat(fd).st_blocks), (8 * MIB, 0))
        with raises(EOPNOTSUPP):
            fallocate(fd, COLLAPSE_RANGE, 0, MIB)
        with raises(ENOSPC):
            fallocate(fd, 0, 0, GIB)


def test_mapped_pages_are_durable_after_msync_or_cowfs_sync(fs):
    for sync in (lambda mapping: mapping.flush(), lambda _: cowfs("sync", fs)):
        data = random.randbytes(20 * MIB + 100)
        (fs / "file").write_bytes(bytes(len(data)))
        with open(fs / "file", "r+b", buffering=0) as file:
            with mmap.mmap(file.fileno(), 0) as mapping:
                mapping[:] = data
                assert file.read() == data
                sync(mapping)
                fs.crash()
        fs.mount()
        assert (fs / "file").read_bytes() == data


def test_direct_io_reads_and_writes(fs):
    data = random.randbytes(3 * MIB)
    fd = os.open(fs / "file", os.O_RDWR | os.O_CREAT | os.O_DIRECT)
    equal(os.write(fd, data), len(data))
    assert os.pread(fd, 4 * MIB, 4096) == data[4096:]
    os.close(fd)


def test_a_program_runs_from_the_mount(fs):
    run("cp", "/bin/echo", fs / "echo")
    fs.remount()
    equal(run(fs / "echo", "hello").stdout, "hello\n")


def test_an_unlinked_file_lives_until_it_is_closed(fs):
    empty, data = fs.used(), random.randbytes(20 * MIB)
    with open(fs / "file", "w+b", buffering=0) as file:
        os.unlink(fs / "file")
        file.write(data)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert fs.used() - empty >= len(data)
        assert os.pread(file.fileno(), len(data), 0) == data
        equal((os.fstat(file.fileno()).st_nlink, os.listdir(fs)), (0, []))
    eventually(lambda: fs.used() - empty < 4 * MIB)


def test_a_replaced_or_orphaned_file_gives_its_space_back(fs):
    empty = fs.used()
    (fs / "file").write_bytes(b"x" * 20 * MIB)
    (fs / "new").touch()
    os.rename(fs / "new", fs / "file")
    eventually(lambda: fs.used() - empty < 4 * MIB)
    with open(fs / "file", "wb") as file:
        file.write(b"x" * 20 * MIB)
        os.unlink(fs / "file")
        cowfs("sync", fs)
        fs.crash()
    fs.mount()
    eventually(lambda: fs.used() - empty < 4 * MIB)


def test_fsync_keeps_a_file_and_on_a_directory_its_names():
    with Filesystem("commit=3600") as fs:
        os.mkdir(fs / "dir")
        write_synced(fs / "dir/a", b"data")
        os.rename(fs / "dir/a", fs / "dir/b")
        run("sync", fs / "dir")
        fs.crash()
        fs.mount()
        equal((os.listdir(fs / "dir"), (fs / "dir/b").read_bytes()), (["b"], b"data"))


def test_a_copy_made_at_once_has_no_zeros_for_data(fs):
    def write_and_copy(name):
        for turn in range(200 if FULL else 25):
            data = os.urandom(1 + turn * 77_777 % MIB)
            with open(fs / name, "wb") as file:
                file.seek(turn % 2 * MIB)  # a hole, so that cp looks for the data
                file.write(data)
            run("cp", fs / name, fs / f"{name}.copy")
            assert (fs / f"{name}.copy").read_bytes() == bytes(turn % 2 * MIB) + data

    join(*(in_background(lambda name=name: write_and_copy(name)) for name in "abcdef"))


def test_what_statfs_offers_can_be_written_and_then_write_says_enospc():
    with Filesystem(size="128M") as fs:
        offered, chunk, written = os.statvfs(fs).f_bavail * 4096, random.randbytes(MIB), 0
        with open(fs / "file", "wb", buffering=0) as file, raises(ENOSPC):
            while True:
                written += file.write(chunk[written % MIB :])
        assert 0.95 * offered <= written <= offered + MIB, (written, offered)
        fs.remount()
        assert (fs / "file").read_bytes() == (chunk * 128)[:written]
        os.unlink(fs / "file")
        write_synced(fs / "again", chunk * (written // MIB * 3 // 4))
