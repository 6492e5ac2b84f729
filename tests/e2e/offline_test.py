"""cowfs -d: the commands of a mount, on a filesystem that is not mounted."""

import os
import shutil
from pathlib import Path

from harness import (
    NOBODY,
    Filesystem,
    as_user,
    cowfs,
    cowfs_json,
    digest,
    equal,
    needs_root,
    new_image,
    refused,
    shell,
)


def image_with_history():
    with Filesystem(size="64M") as fs:
        (fs / "docs").mkdir()
        (fs / "docs/a").write_text("one")
        (fs / "docs/logo@2x").write_text("logo")
        (fs / "up").symlink_to("/../docs")
        (fs / "loop").symlink_to("loop")
        fs.snapshot("old")
        (fs / "docs/a").write_text("two!")
        fs.snapshot("new")
    return fs


def test_reading_commands_answer_as_on_a_mount_and_write_nothing():
    fs = image_with_history()
    questions = ["snapshot list {}/", "history {}/docs/a", "diff {}/docs@old", "subvolume list {}/"]
    questions += ["snapshot delete -n {}/@old", "snapshot policy {}/"]
    fs.mount("ro")
    expected = [cowfs_json(*line.format(fs.root).split()) for line in questions]
    fs.unmount()
    before = digest(fs.image), os.stat(fs.image).st_mtime_ns
    equal([cowfs_json("-d", fs.image, *line.format("").split()) for line in questions], expected)
    equal(cowfs_json("status", "-d", fs.image)["read_only"], True)
    assert "clean" in cowfs("-d", fs.image, "fsck")
    equal((digest(fs.image), os.stat(fs.image).st_mtime_ns), before)


def test_changes_show_on_the_next_mount():
    fs = image_with_history()
    for line in [
        "clone docs@old copy",
        "clone up/logo@2x docs/../logo",
        "restore docs/.cowfs/snapshots/old/a --to /first",
        "snapshot delete /@new",
        "snapshot policy copy --every 1h",
        "purge -f docs/logo@2x",
        "checkpoint create /",
        "sync --reclaim /",
        "scrub /",
    ]:
        cowfs("-d", fs.image, *line.split())
    fs.mount()
    equal([(fs / name).read_text() for name in ("copy/a", "logo", "first")], ["one", "logo", "one"])
    equal(os.listdir(fs / "docs"), ["a"])
    equal(os.listdir(fs / ".cowfs/snapshots"), ["old"])
    equal(cowfs_json("snapshot", "policy", fs / "copy")["every"], 3600)
    refused("-d", fs.image, "snapshot", "create", "/", saying="in use: it is mounted")
    fs.unmount()
    fs.check()


def test_mistakes_get_one_clear_line():
    image = image_with_history().image
    refused("-d", status=2, saying="needs a value")
    refused("-d", image, status=2, saying="needs a command")
    refused("-d", image, "umount", "/", status=2, saying="takes no -d")
    refused("-d", image, "purge", status=2, saying="needs PATH")
    refused("-d", "gone.img", "status", saying="gone.img")
    refused("-d", image, "history", "loop/a", saying="Too many levels")
    refused("-d", image, "snapshot", "create", os.getcwd(), saying="No such file")
    before = digest(image)
    assert "also the standard output" in shell(f"! cowfs -d {image} tar / 2>&1 1<>{image}")
    equal(digest(image), before)


def test_an_ordinary_user_has_every_right_and_owns_what_they_make():
    needs_root()
    image = image_with_history().image
    shutil.chown(image, NOBODY.uid)
    Path(new_image("theirs.img", "64M")).chmod(0o644)

    @as_user(NOBODY)
    def _():
        cowfs("-d", image, "subvolume", "create", "docs/mine")
        cowfs("-d", image, "snapshot", "delete", "/@old")
        cowfs("-d", "theirs.img", "status")
        refused("-d", "theirs.img", "snapshot", "create", "/", saying="Permission denied")

    with Filesystem(image=image) as fs:
        equal(os.stat(fs / "docs/mine").st_uid, NOBODY.uid)
