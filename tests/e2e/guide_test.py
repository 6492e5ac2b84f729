"""The examples in the guide, the README and the page on replication."""

import re

from harness import PROJECT, cowfs, shell


def follow(page):
    """Runs each `$ command`, which must print what follows it. There `...` stands for anything."""
    blocks = "".join(re.findall(r"^```console\n(.*?)^```", (PROJECT / page).read_text(), re.M | re.S))
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", blocks, re.M)
    assert len(steps) > 5, steps
    for command, shown in steps:
        printed = shell(command)
        pattern = ".*".join(map(re.escape, shown.strip().split("...")))
        assert re.fullmatch(pattern, printed.strip(), re.S), (command, printed)
    assert "clean" in cowfs("fsck", "--data", "disk.img")


def test_the_guide_can_be_followed():
    follow("docs/guide.md")


def test_the_readme_can_be_followed():
    follow("README.md")


def test_the_page_on_replication_can_be_followed():
    follow("docs/replication.md")
