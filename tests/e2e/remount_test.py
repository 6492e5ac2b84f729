"""mount -o remount."""

import os
import shutil
from errno import EROFS

from harness import (
    ALICE, MIB, Filesystem, as_user, cowfs, cowfs_json, digest, equal, eventually, loop_device,
    mount_at, needs_root, new_image, raises, refused, remount, run, shared_filesystem,
    snapshot_names, write_synced,
)  # fmt: skip


def test_a_remount_turns_writing_off_and_on(fs):
    needs_root()
    (fs / "file").write_text("kept")
    fs.remount()
    os.utime(fs / "file", (1, 1))
    remount(fs, "ro")
    with raises(EROFS):
        (fs / "other").touch()
    refused("snapshot", "create", fs, saying="(?i)read-only")
    equal((fs / "file").read_text(), "kept")
    remount(fs, "rw,noexec")
    assert {"rw", "noexec"} <= set(mount_at(fs.root).options)
    equal(os.stat(fs.snapshot("after") / "file").st_atime, 1)
    (fs / "other").touch()


def test_a_remount_makes_all_durable(fs):
    needs_root()
    fs.remount("commit=3600")
    (fs / "file").write_text("never synced")
    remount(fs, "ro")
    fs.crash()
    fs.mount()
    equal((fs / "file").read_text(), "never synced")


def test_a_remount_that_cannot_be_changes_nothing():
    with shared_filesystem() as fs:
        words = ("mount", fs.image, fs, "-o")
        with open(fs / "file", "w"):
            refused(*words, "remount,ro", saying="open for writing")
        as_user(ALICE)(lambda: refused(*words, "remount,ro", saying="only root"))
        refused("mount", fs.image, ".", "-o", "remount,ro", saying="cowfs.*cowfs")
        cowfs("snapshot", "create", fs)


def test_a_mount_that_began_read_only_becomes_writable_and_recovers(fs):
    needs_root()
    data = os.urandom(MIB)
    write_synced(fs / "kept", data)
    used = fs.used()
    write_synced(fs / "nameless", bytes(20 * MIB))
    nameless = os.open(fs / "nameless", os.O_RDONLY)
    os.unlink(fs / "nameless")
    cowfs("sync", fs)
    fs.crash()
    os.close(nameless)
    before = digest(fs.image)
    fs.mount("ro")
    with open(fs / "kept", "rb") as held:
        remount(fs, "ro,noexec")
        assert fs.used() > used + 19 * MIB
        equal(digest(fs.image), before)
        remount(fs, "rw")
        assert fs.used() < used + 2 * MIB
        equal(cowfs_json("status", fs)["read_only"], False)
        refused("fsck", fs.image, status=8, saying="in use")
        os.unlink(fs / "kept")
        equal(held.read(), data)
    write_synced(fs / "new", data)
    fs.snapshot("after")
    fs.crash()
    fs.mount()
    equal((fs / ".cowfs/snapshots/after/new").read_bytes(), data)


def test_policies_are_taken_up_with_writing(fs):
    needs_root()
    cowfs("snapshot", "policy", fs, "--every", "1s", "--keep", "all")
    fs.remount("ro")
    remount(fs, "rw")
    (fs / "new").touch()
    eventually(lambda: any(shows_new(fs, name) for name in snapshot_names(fs)))


def shows_new(fs, snapshot):
    return (fs / ".cowfs/snapshots" / snapshot / "new").exists()


def stays_read_only(fs, saying):
    before = digest(fs.image)
    refused("mount", fs.image, fs, "-o", "remount,rw", saying=saying)
    assert "ro" in mount_at(fs.root).options
    with raises(EROFS):
        (fs / "new").touch()
    os.listdir(fs)
    equal(digest(fs.image), before)


def test_only_the_last_reader_may_begin_to_write():
    needs_root()
    disk = loop_device(64 * MIB)
    cowfs("format", disk)
    for image in (new_image(size="64M"), disk):
        first = Filesystem("ro", image=image, at="first")
        with Filesystem("ro", image=image) as fs:
            stays_read_only(fs, "in use by another")
            first.unmount()
            remount(fs, "rw")
            (fs / "new").touch()


def test_a_read_only_file_or_disk_stays_so_until_that_changes():
    needs_root()
    os.mkdir("shelf")
    run("mount", "-t", "tmpfs", "none", "shelf")
    image = new_image("shelf/disk.img", "64M")
    run("mount", "-o", "remount,ro", "shelf")
    with Filesystem("ro", image=image) as fs:
        stays_read_only(fs, "cannot open it for writing: Read-only")
        run("mount", "-o", "remount,rw", "shelf")
        remount(fs, "rw")
        (fs / "new").touch()
    run("umount", "shelf")

    disk = loop_device(64 * MIB)
    cowfs("format", disk)
    with Filesystem("ro", image=disk) as fs:
        run("blockdev", "--setro", disk)
        try:
            stays_read_only(fs, "write-protected")
        finally:
            run("blockdev", "--setrw", disk)


def test_an_image_that_changed_is_not_written_to():
    needs_root()
    with Filesystem("ro", size="64M") as fs:
        with open(fs.image, "r+b") as image:
            os.pwrite(image.fileno(), b"x", 40 * MIB)
        stays_read_only(fs, "changed by another program; unmount")
        fs.remount()
        shutil.copy(fs.image, "copy.img")
        os.rename("copy.img", fs.image)
        stays_read_only(fs, "deleted or replaced")


def test_a_snapshot_stays_read_only(fs):
    needs_root()
    fs.snapshot("old")
    fs.remount("snapshot=/@old")
    stays_read_only(fs, "shows a snapshot")


def test_nothing_is_written_for_a_remount_that_the_kernel_would_refuse():
    with shared_filesystem() as fs:
        (fs / "dir").mkdir()
        fs.remount("ro,allow_other")
        before = digest(fs.image)
        refused("mount", fs.image, fs / "dir", "-o", "remount,rw", saying="not where a cowfs")
        as_user(ALICE)(lambda: refused("mount", fs.image, fs, "-o", "remount,rw", saying="root"))
        equal(digest(fs.image), before)
