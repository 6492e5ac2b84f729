"""What the outside suites of docs/conformance.md once found wrong."""

import ctypes
import mmap
import os
import struct
import time
from errno import ENOSPC, EPERM, EROFS, ESTALE

from harness import (
    ALICE, LIBC, MIB, Filesystem, as_user, cowfs, equal, in_background, join, libc_call,
    loop_device, mount_at, needs_root, raises, refused, remount, run, shared_filesystem,
)  # fmt: skip


def moves_atime(path, read):
    """Whether a read that is not the first does."""
    read()
    before = os.lstat(path).st_atime_ns
    time.sleep(0.02)  # the clock may be coarse
    read()
    return os.lstat(path).st_atime_ns > before


def test_strictatime_sees_every_read():
    with Filesystem("strictatime") as fs:
        (fs / "file").write_text("data")
        (fs / "link").symlink_to("file")
        assert moves_atime(fs / "link", (fs / "link").readlink)
        assert moves_atime(fs, lambda: os.listdir(fs))
        assert moves_atime(fs / "file", lambda: open(fs / "file", "r+").read())
        with open(fs / "file") as held:
            assert moves_atime(fs / "file", lambda: os.pread(held.fileno(), 4, 0))
        run("chattr", "+A", fs / "file")
        assert not moves_atime(fs / "file", (fs / "file").read_text)


def test_under_strictatime_readers_and_mappings_agree():
    with Filesystem("strictatime") as fs:
        (fs / "file").write_text("old")
        with (
            open(fs / "file", "rb") as reader,
            open(fs / "file", "r+b") as writer,
            mmap.mmap(reader.fileno(), 0, prot=mmap.PROT_READ) as seen,
            mmap.mmap(writer.fileno(), 0) as written,
        ):
            written[:] = b"new"
            equal((os.pread(reader.fileno(), 3, 0), seen[:]), (b"new", b"new"))


def test_a_remount_keeps_the_atime_options_that_it_does_not_name():
    needs_root()
    with Filesystem("strictatime,nodiratime") as fs:
        (fs / "file").write_text("data")
        for options, strict in (("noexec", True), ("relatime", False), ("strictatime", True)):
            remount(fs, options)
            equal(moves_atime(fs / "file", (fs / "file").read_text), strict)
            assert not moves_atime(fs, lambda: os.listdir(fs))


def test_mount_8_can_mount_a_block_device_twice():
    device = loop_device(64 * MIB)
    cowfs("format", device)
    os.mkdir("second")
    with Filesystem(image=device, at="first one") as fs:
        (fs / "inner").mkdir()
        run("mount", "--make-shared", fs)
        for other in ("ro", "noatime", "nosuid", "allow_other", "commit=1"):
            said = run("mount.fuse.cowfs", device, "second", "-o", other, status=1).stderr
            assert "in use" in said, said
        run("mount.fuse.cowfs", device, "second")
        os.rename("second/inner", "second/moved")
        equal(os.listdir(fs), ["moved"])
        run("mount", "-t", "tmpfs", "none", fs / "moved")
        assert not os.path.ismount("second/moved")
        run("umount", fs / "moved", "second")


def test_a_mount_that_is_covered_or_partial_is_not_mounted_again():
    device = loop_device(64 * MIB)
    cowfs("format", device)
    os.mkdir("second")
    os.mkdir("part")
    with Filesystem(image=device) as fs:
        (fs / "inner").mkdir()
        run("mount", "--bind", fs / "inner", "part")
        run("mount", "-t", "tmpfs", "none", fs)
        assert "in use" in run("mount.fuse.cowfs", device, "second", status=1).stderr
        run("umount", fs, "part")


def test_being_protected_comes_before_not_being_empty(fs):
    needs_root()
    (fs / "outer/inner/deepest").mkdir(parents=True)
    (fs / "other").mkdir()
    for flag in "ia":
        for protected in ("outer", "outer/inner"):
            run("chattr", f"+{flag}", fs / protected)
            with raises(EPERM):
                os.rmdir(fs / "outer/inner")
            with raises(EPERM):
                os.rename(fs / "other", fs / "outer/inner")
            run("chattr", f"-{flag}", fs / protected)


def test_a_direct_write_that_fits_only_in_part_is_enospc():
    with Filesystem(size="64M") as fs:
        data = mmap.mmap(-1, MIB)  # aligned
        data.write(b"x" * MIB)
        fd = os.open(fs / "file", os.O_WRONLY | os.O_CREAT | os.O_DIRECT)
        written = 0
        with raises(ENOSPC):
            while True:
                written += os.write(fd, data)
        os.close(fd)
        equal(os.stat(fs / "file").st_size, written)
        fs.remount()
        assert (fs / "file").read_bytes() == b"x" * written


def test_a_cached_read_sees_an_asynchronous_direct_write_that_has_ended(fs):
    aio, context, size = ctypes.CDLL("libaio.so.1"), ctypes.c_ulong(), 640 << 10
    data, event = mmap.mmap(-1, size), ctypes.create_string_buffer(32)
    (fs / "file").write_bytes(data)
    cached, direct = (os.open(fs / "file", os.O_RDWR | flag) for flag in (0, os.O_DIRECT))
    address = ctypes.addressof(ctypes.c_char.from_buffer(data))
    write = ctypes.create_string_buffer(struct.pack("16xHxxIQQ24x", 1, direct, address, size))

    def keep_reading():
        while not os.path.exists("done"):
            os.pread(cached, size, 0)

    readers = [in_background(keep_reading) for _ in range(2)]
    equal(aio.io_setup(1, ctypes.byref(context)), 0)
    for turn in range(256):
        data[:] = bytes([turn]) * size
        equal(aio.io_submit(context, 1, ctypes.byref(ctypes.pointer(write))), 1)
        equal(aio.io_getevents(context, 1, 1, event, None), 1)
        assert os.pread(cached, size, 0) == data[:], f"stale data in turn {turn}"
    open("done", "w").close()
    join(*readers)
    os.close(cached)
    os.close(direct)


def handle_of(path):
    handle = ctypes.create_string_buffer(struct.pack("I", 128), 8 + 128)
    mount_id = ctypes.byref(ctypes.c_int())
    libc_call("name_to_handle_at", -1, os.fsencode(path), handle, mount_id, 0)
    return handle


def open_handle(fs, handle):
    root = os.open(fs, os.O_RDONLY)
    fd = LIBC.open_by_handle_at(root, handle, os.O_RDONLY)
    error = ctypes.get_errno()
    os.close(root)
    if fd < 0:
        raise OSError(error, os.strerror(error))
    return fd


def test_a_file_handle_outlives_the_mount_but_not_the_file(fs):
    needs_root()
    (fs / "a/b").mkdir(parents=True)
    (fs / "a/b/file").write_text("kept")
    (fs / "gone").touch()
    paths = (fs / "a/b", fs / "a/b/file", fs / "gone", fs.snapshot("old") / "gone")
    directory, file, gone, in_snapshot = map(handle_of, paths)
    os.unlink(fs / "gone")
    fs.remount()
    with open(open_handle(fs, file)) as opened:
        equal(opened.read(), "kept")
    fd = open_handle(fs, directory)
    equal(os.readlink(f"/proc/self/fd/{fd}"), str(fs / "a/b"))
    os.close(fd)
    for stale in (gone, in_snapshot):
        with raises(ESTALE):
            open_handle(fs, stale)


def test_a_copy_or_allocation_is_as_synchronous_as_a_write():
    with Filesystem("commit=3600") as fs:
        (fs / "source").write_bytes(b"x" * MIB)
        for name, options, flags in (("flag", "async", os.O_DSYNC), ("option", "sync", 0)):
            for copies in (True, False):
                fs.remount(f"commit=3600,{options}")
                source = os.open(fs / "source", os.O_RDONLY)
                target = os.open(fs / name, os.O_WRONLY | os.O_CREAT | flags)
                if copies:
                    equal(os.copy_file_range(source, target, MIB), MIB)
                else:
                    os.posix_fallocate(target, MIB, MIB)
                os.close(source)
                os.close(target)
                fs.crash()
                fs.mount()
                equal((fs / name).read_bytes(), b"x" * MIB + bytes(0 if copies else MIB))
