"""A case of bench/transfer: making an image of a tree, against the tools of ext4 and btrfs."""

import os
import random
import tempfile
from collections.abc import Callable
from pathlib import Path

from commands import BUILD, run
from costs import MIB, Options, Rows, row
from measuring import in_turns, seconds_for

FILES = 100_000
FILES_PER_DIRECTORY = 1000


def make_tree(top: Path, files: int) -> None:
    generator = random.Random(1)
    for number in range(files):
        directory = top / str(number // FILES_PER_DIRECTORY)
        directory.mkdir(parents=True, exist_ok=True)
        (directory / f"file{number}").write_bytes(generator.randbytes(generator.randrange(1, 4096)))
    run("sync", "--file-system", top)


def trial(image: Path, size: int, *command: str | Path) -> Callable[[int], float]:
    """The image is durable when the clock stops. With a size of 0, the command chooses one."""

    def make() -> None:
        run(*command, image, timeout=600)
        run("sync", image)

    def timed(_round: int) -> float:
        image.unlink(missing_ok=True)
        image.touch()
        os.truncate(image, size)
        return seconds_for(make)

    return timed


def measure(options: Options) -> Rows:
    files = max(FILES // options.shrink, 1)
    size = 256 * MIB + files * 8192
    with tempfile.TemporaryDirectory(prefix="cowfs-bench-", dir=options.dir) as scratch:
        tree, ours, theirs = (Path(scratch, name) for name in ("tree", "ours", "theirs"))
        make_tree(tree, files)
        cowfs, ext4, btrfs = in_turns(
            options.rounds,
            trial(ours, 0, BUILD / "cowfs", "format", "--from", tree),
            trial(theirs, size, "mke2fs", "-qt", "ext4", "-N", str(files + 1000), "-d", tree),
            trial(theirs, size, "mkfs.btrfs", "-q", "--rootdir", tree),
        )
        run(BUILD / "cowfs", "fsck", "--data", ours)
        run(BUILD / "cowfs", "-d", ours, "extract", "/", Path(scratch, "again"))
        run("diff", "-r", tree, Path(scratch, "again"))
    for peer, seconds in (("mke2fs -d", ext4), ("mkfs.btrfs --rootdir", btrfs)):
        yield row(f"image of {files:,} small files: format --from, {peer}", cowfs, seconds, "s", "< 1x")
