"""Real work, crashes and large sizes. FULL=1 runs them at full size."""

import os
import random
import shutil
import signal
import struct
import time
from itertools import count

from harness import (
    FULL, GIB, MIB, PROJECT, Filesystem, Skip, cowfs_json, describe_tree, equal, eventually,
    in_background, new_image, run, same_tree, shell, write_synced,
)  # fmt: skip


def test_a_snapshot_of_a_real_tree_equals_its_source_after_edits_and_a_remount():
    source = "/usr/include" if FULL else "/usr/include/linux"
    with Filesystem(size="4G") as fs:
        run("cp", "-a", source, fs / "tree")
        old = fs.snapshot("copied")
        shell("""find . -type f -name '[a-f]*' -exec sed -i s/int/long/ {} +
                 find . -type f -name '[g-k]*' -exec truncate -s 100 {} +
                 find . -depth -name '[l-r]*' -exec rm -r {} +""", cwd=fs / "tree")
        edited = describe_tree(fs / "tree")
        fs.remount()
        same_tree(old / "tree", describe_tree(source))
        same_tree(fs / "tree", edited)
        assert edited != describe_tree(source)


def test_the_project_builds_inside_its_own_mount():
    with Filesystem(size="1G") as fs:
        shutil.copytree(PROJECT, fs / "src", ignore=shutil.ignore_patterns("build", ".git"))
        flags = [] if FULL else ["CFLAGS=-O0"]
        run("make", "-j2", *flags, cwd=fs / "src", env={"PATH": os.environ["PATH"]})
        fs.remount()
        run(fs / "src/build/cowfs", "format", "--size", "64M", "made.img")
        equal(cowfs_json("fsck", "made.img")["clean"], True)


def content(number):
    rng = random.Random(number)
    return rng.randbytes(rng.randrange(1 << rng.randrange(4, 21)))


def test_killing_the_daemon_loses_nothing_that_was_synced():
    def write(first):
        with open("acknowledged", "a", buffering=1) as log:
            try:
                for number in count(first):
                    (fs / f"unsynced-{number % 5}").write_bytes(content(-number))
                    write_synced(fs / f"synced-{number}", content(number))
                    print(number, file=log)
                    if number % 8:
                        os.rename(fs / f"synced-{number}", fs / "latest")
            except OSError:
                os.kill(os.getpid(), signal.SIGSTOP)

    with Filesystem(size="2G") as fs:
        for turn in range(50 if FULL else 10):
            open("acknowledged", "w").close()
            writer = in_background(lambda: write(turn * 1_000_000))
            eventually(lambda: os.path.getsize("acknowledged"))
            time.sleep(random.uniform(0, 0.2))
            fs.daemon.kill()
            os.waitpid(writer, os.WUNTRACED)
            os.kill(writer, signal.SIGKILL)
            os.waitpid(writer, 0)
            fs.crash()
            fs.check()
            fs.mount()
            numbers = [int(line) for line in open("acknowledged")]
            kept = [number for number in numbers if number % 8 == 0]
            equal([n for n in kept if (fs / f"synced-{n}").read_bytes() != content(n)], [])
            # The last one's rename was not synced, so it may have either name.
            last = fs / f"synced-{numbers[-1]}"
            assert (last if last.exists() else fs / "latest").read_bytes() == content(numbers[-1])


def test_overwriting_five_times_the_device_at_70_percent_full_works():
    size = GIB if FULL else 128 * MIB

    def block(index, version):
        return struct.pack("QQ", index, version) * 256

    with Filesystem(size=str(size)) as fs:
        versions = [0] * (cowfs_json("status", fs)["size"] * 7 // 10 // 4096)
        with open(fs / "file", "wb") as file:
            file.writelines(block(index, 0) for index in range(len(versions)))
        with open(fs / "file", "r+b", buffering=0) as file:
            for version in range(5 * size // 4096):
                index = random.randrange(len(versions))
                versions[index] = version
                equal(os.pwrite(file.fileno(), block(index, version), index * 4096), 4096)
        fs.remount()
        with open(fs / "file", "rb") as file:
            equal([i for i, v in enumerate(versions) if file.read(4096) != block(i, v)], [])


def test_an_empty_15_tib_image_costs_almost_nothing():
    if run("truncate", "-s", "15T", "probe", status=None).returncode:
        raise Skip("the host's filesystem cannot hold a file of 15 TiB")
    with Filesystem(image=new_image(size="15T")) as fs:
        write_synced(fs / "file", b"data")
        status = cowfs_json("status", fs)
        assert status["available"] > 13 * 1024 * GIB
        assert status["devices"][0]["bytes_read"] < 300 * MIB
    assert os.stat(fs.image).st_blocks * 512 < 300 * MIB
