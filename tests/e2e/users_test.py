"""Other users on an allow_other mount."""

import os
import stat
from errno import EACCES, ENODATA, EPERM

from harness import (
    ALICE, BOB, as_user, cowfs, cowfs_json, equal, needs_root, raises, refused, run,
    shared_filesystem, shell,
)  # fmt: skip

GROUP = ALICE.groups[0]


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def test_without_allow_other_nobody_else_gets_in(fs):
    needs_root()

    @as_user(ALICE)
    def _():
        refused("status", fs, saying="Permission denied")
        with raises(EACCES):
            os.listdir(fs)


def test_modes_groups_acls_and_the_sticky_bit_decide():
    with shared_filesystem() as fs:
        shell(f"""umask 027; echo a > private; echo b > group; chgrp {GROUP} group
                  echo c > acl; setfacl -m u:{ALICE.uid}:r acl""", cwd=fs)

        @as_user(ALICE)
        def _():
            equal(shell("cat group acl", cwd=fs), "b\nc\n")
            (fs / "hers").touch()
            equal(os.stat(fs / "hers")[4:6], (ALICE.uid, ALICE.gid))
            with raises(EACCES):
                (fs / "private").read_text()

        @as_user(BOB)
        def _():
            for name in ("group", "acl"):
                with raises(EACCES):
                    (fs / name).read_text()
            for attempt in (os.unlink, lambda p: os.chmod(p, 0), lambda p: os.chown(p, 1, 1)):
                with raises(EPERM):
                    attempt(fs / "hers")


def test_a_file_created_read_only_can_be_written_through_its_descriptor():
    with shared_filesystem() as fs:

        @as_user(ALICE)
        def _():
            fd = os.open(fs / "file", os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o444)
            os.write(fd, b"data and more")
            os.ftruncate(fd, 4)
            os.fsync(fd)
            equal((fs / "file").read_text(), "data")
            shell("""git init -q origin; cd origin; echo a > a; git add a
                     git -c user.name=a -c user.email=a@example.com commit -qm a
                     git clone -q --no-local . ../clone; git -C ../clone fsck""",
                  cwd=fs, env={"HOME": str(fs.root), "PATH": os.environ["PATH"]})


def test_a_setgid_directory_passes_on_its_group():
    with shared_filesystem() as fs:
        shell(f"mkdir dir; chgrp {GROUP} dir; chmod 2777 dir", cwd=fs)

        @as_user(BOB)
        def _():
            os.mkdir(fs / "dir/sub")
            os.close(os.open(fs / "dir/file", os.O_CREAT, 0o2755))
            equal(shell("stat -c %a:%g sub file", cwd=fs / "dir"), f"2755:{GROUP}\n755:{GROUP}\n")


def test_changing_the_contents_clears_setid_bits_and_capabilities():
    changes = ["echo >> f", "truncate -s 1 f", ": > f", "fallocate -l 9999 f"]
    changes += ["dd if=/dev/zero of=f bs=4k count=1 oflag=direct conv=notrunc"]
    with shared_filesystem() as fs:
        for change in changes:
            shell("rm -f f; echo data > f; chmod 6777 f; setcap cap_net_raw+p f", cwd=fs)
            as_user(BOB)(lambda: shell("exec 3<> f; " + change, cwd=fs))
            equal((change, mode(fs / "f"), os.listxattr(fs / "f")), (change, 0o777, []))
            os.chmod(fs / "f", 0o6777)
            shell(change, cwd=fs)
            equal((change, mode(fs / "f")), (change, 0o6777))  # root may keep them


def test_setid_bits_go_also_when_writing_through_an_inherited_or_appending_descriptor():
    with shared_filesystem() as fs:
        with open(fs / "file", "wb", buffering=0) as file:
            os.chmod(fs / "file", 0o6755)
            as_user(BOB)(lambda: file.write(b"x"))
            equal(shell("stat -c %a file", cwd=fs), "755\n")
        shell("chmod 4777 file; chattr +a file", cwd=fs)
        as_user(BOB)(lambda: os.write(os.open(fs / "file", os.O_WRONLY | os.O_APPEND), b"y"))
        equal((mode(fs / "file"), (fs / "file").read_text()), (0o777, "xy"))


def test_chown_clears_setid_bits_and_capabilities_of_files_only():
    with shared_filesystem() as fs:
        shell("touch f; mkdir d; chmod 6755 f d; setcap cap_net_raw+p f; chown 1 f d", cwd=fs)
        equal((mode(fs / "f"), os.listxattr(fs / "f"), mode(fs / "d")), (0o755, [], 0o6755))
        os.chmod(fs / "f", 0o4755)
        as_user(BOB)(lambda: run("chown", "", fs / "f", status=None))
        equal(mode(fs / "f"), 0o4755)


def test_only_a_member_of_the_group_keeps_setgid():
    with shared_filesystem() as fs:
        for change in ("setfacl -m u:1:r f", "chmod 2664 f", "echo >> f", "truncate -s 1 f"):
            for user, kept in ((ALICE, stat.S_ISGID), (BOB, 0)):
                shell(f"rm -f f; touch f; chown {user.uid}:{GROUP} f; chmod 2664 f", cwd=fs)
                as_user(user)(lambda: shell(change, cwd=fs))
                equal((change, mode(fs / "f") & stat.S_ISGID), (change, kept))


def test_privileged_flags_and_xattrs_are_for_root():
    with shared_filesystem() as fs:
        shell("touch his; chmod 666 his; setfattr -n trusted.secret -v x his", cwd=fs)

        @as_user(ALICE)
        def _():
            shell("touch hers; chattr +d hers", cwd=fs)
            for flag, name in (("+i", "hers"), ("+a", "hers"), ("+d", "his")):
                assert "not permitted" in run("chattr", flag, fs / name, status=1).stderr
            equal(os.listxattr(fs / "his"), [])
            with raises(ENODATA):
                os.getxattr(fs / "his", "trusted.secret")


def test_only_the_owner_takes_and_deletes_snapshots():
    with shared_filesystem() as fs:
        os.chown(fs, ALICE.uid, ALICE.gid)
        as_user(ALICE)(lambda: fs.snapshot("hers"))

        @as_user(BOB)
        def _():
            refused("snapshot", "create", fs, saying="only its owner or root")
            refused("snapshot", "delete", "mnt@hers", saying="only its owner or root")
            refused("umount", fs, saying="cannot unmount")
            equal(len(cowfs_json("snapshot", "list", fs)), 1)
            cowfs("sync", fs)

        as_user(ALICE)(lambda: cowfs("snapshot", "delete", "mnt@hers"))


def test_a_snapshot_keeps_the_permissions_it_had():
    with shared_filesystem() as fs:
        shell(f"""mkdir -p outer/middle/inner; echo secret > outer/middle/inner/file
                  chgrp {GROUP} outer; chmod 750 outer
                  echo secret > file; chmod 600 file""", cwd=fs)
        old = fs.snapshot("s")
        shell("chmod 755 outer; chmod 644 file; mv outer/middle/inner moved", cwd=fs)
        shortcuts = [fs / "outer/middle/.cowfs/snapshots/s/inner", fs / "moved/.cowfs/snapshots/s"]

        def allowed():
            equal([(path / "file").read_text() for path in shortcuts], ["secret\n"] * 2)
            equal(os.listdir(fs / "moved/.cowfs/snapshots"), ["s"])

        def denied():
            equal(os.listdir(fs / "moved/.cowfs/snapshots"), [])
            for path in (old, old / "outer/middle/inner", *shortcuts):
                with raises(EACCES):
                    (path / "file").read_text()

        # In turns, so that each meets what the other has left in the kernel's caches.
        for _ in range(2):
            allowed()
            as_user(BOB)(denied)
            as_user(ALICE)(allowed)
            as_user(BOB)(denied)
