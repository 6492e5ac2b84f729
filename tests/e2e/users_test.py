"""Other users on an allow_other mount."""

import os
import stat
from errno import EACCES, ENODATA, EPERM

from harness import (
    ALICE, BOB, as_user, cowfs, cowfs_json, equal, needs_root, raises, refused, run,
    shared_filesystem, shell, snapshot_names,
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


def test_a_user_manages_snapshots_of_what_they_own():
    with shared_filesystem() as fs:
        as_user(ALICE)(lambda: shell("mkdir -m 711 hers; echo a > hers/file", cwd=fs))
        cowfs("snapshot", "create", "mnt/hers", "backup")

        @as_user(ALICE)
        def _():
            shell("""cowfs snapshot create hers dir; cowfs snapshot create hers/file file
                     cowfs snapshot hold hers@dir; cowfs snapshot rename hers/file@file f""", cwd=fs)
            refused("snapshot", "delete", "mnt/hers@backup", saying="another user's snapshot")

        @as_user(BOB)
        def _():
            refused("snapshot", "create", "mnt/hers/file", saying="only its owner or root")
            for words in (["delete"], ["delete", "-n"], ["hold"], ["release"]):
                refused("snapshot", *words, "mnt/hers@dir", saying="another user's snapshot")
            refused("snapshot", "rename", "mnt@dir", "x", saying="another user's snapshot")
            equal(snapshot_names(fs), ["backup", "dir"])  # he cannot list her directory
            equal((fs / "hers/.cowfs/snapshots/dir/file").read_text(), "a\n")

        as_user(ALICE)(lambda: cowfs("snapshot", "delete", "mnt/hers/file@f"))
        equal(snapshot_names(fs), ["backup", "dir"])


def test_a_narrow_snapshot_keeps_the_shelter_of_the_directories_above_it():
    with shared_filesystem() as fs:
        as_user(ALICE)(lambda: shell("""mkdir -m 700 d; mkdir d/sub; echo secret > d/sub/file
            cowfs snapshot create d/sub dir; cowfs snapshot create d/sub/file file""", cwd=fs))
        as_user(BOB)(lambda: equal(snapshot_names(fs), []))
        shell("rm -r d", cwd=fs)

        @as_user(BOB)
        def _():
            os.makedirs(fs / "d/sub")
            equal((snapshot_names(fs), os.listdir(fs / "d/sub/.cowfs/snapshots")), ([], []))
            for name in ("dir", "file"):
                refused("clone", f"mnt/d/sub/file@{name}", "mnt/copy", saying="closed to you")
                with raises(EACCES):
                    (fs / "d/sub/.cowfs/snapshots" / name / "file").read_text()

        as_user(ALICE)(lambda: cowfs("clone", "mnt/d/sub/file@dir", "mnt/copy"))


def test_a_clone_gives_nobody_more_than_they_had():
    with shared_filesystem() as fs:
        shell("""mkdir -m 700 closed; mkdir open; echo a | tee closed/file open/file open/private
                 chmod 600 open/private; chmod 4755 open/file""", cwd=fs)
        fs.snapshot("s")
        shell("chmod 755 closed", cwd=fs)

        @as_user(BOB)
        def _():
            os.chdir(fs)
            refused("clone", "open/private", "x", saying="open/private: Permission denied")
            for name in ("file", "missing"):
                refused("clone", f"closed/{name}@s", "x", saying="closed to you")
            refused("clone", "closed/.cowfs/snapshots/s/file", "x", saying="Permission denied")
            refused("clone", "open", "x", saying="only the owner of the directory")
            refused("clone", "open/file", "open/x", saying="open/x: you may not write")
            cowfs("clone", "open/file", "x", umask=0o027)
            equal((os.stat("x").st_uid, mode("x")), (BOB.uid, 0o750))


def test_subvolumes_follow_the_permissions_of_directories():
    with shared_filesystem() as fs:
        shell("mkdir roots; mkdir -m 700 closed; cowfs subvolume create closed/hidden", cwd=fs)
        as_user(ALICE)(lambda: shell("cowfs subvolume create hers; chmod 777 hers", cwd=fs))

        @as_user(BOB)
        def _():
            os.chdir(fs)
            shell("cowfs subvolume create hers/his; mkdir hers/dir; touch hers/dir/file")
            refused("subvolume", "create", "roots/x", saying="may not write")
            refused("subvolume", "delete", "-rf", "hers", saying="only the owner")
            refused("subvolume", "set-default", "hers/his", saying="only the owner")
            listed = [subvolume["path"] for subvolume in cowfs_json("subvolume", "list", ".")]
            equal(listed, ["/", "/hers", "/hers/his"])

        cowfs("clone", "mnt/hers/his", "mnt/taken")
        os.chown(fs / "taken", ALICE.uid, ALICE.gid)

        @as_user(ALICE)
        def _():
            os.chdir(fs)
            refused("promote", "taken", saying="only the owner of its origin")
            refused("snapshot", "create", "-r", "hers", saying="every subvolume in it")
            refused("subvolume", "delete", "-rf", "hers", saying="may not remove")

        as_user(BOB)(lambda: cowfs("subvolume", "delete", "mnt/hers/his"))
        as_user(ALICE)(lambda: refused("subvolume", "delete", "-f", "mnt/hers", saying="not remove"))
        os.unlink(fs / "hers/dir/file")
        as_user(ALICE)(lambda: cowfs("subvolume", "delete", "-f", "mnt/hers"))
