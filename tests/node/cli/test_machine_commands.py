"""`families`, `warm` and `doctor`."""

import pytest

from tests.kernels.harness import solve
from treeswarm.kernels.registry import FAMILIES, family_named
from treeswarm.p2p.transports.invite import Invite, new_secret, read_invite


def test_families_lists_each_with_what_it_does(lab):
    rows = dict(line.split(None, 1) for line in lab.treeswarm("families").stdout.splitlines())
    assert rows.keys() >= {"langford", "ncsp", "triangulations"}
    assert rows["golomb"].startswith("Find a shortest Golomb ruler")


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "program"])
def test_every_compiled_family_has_samples_to_warm_it(name):
    kind = family_named(name)
    assert [bool(solve(kind(problem))) for problem in kind.warmup_problems()] in (
        [True],
        [True, True],
    )


def test_after_warm_a_run_compiles_nothing(lab):
    lab.environment["TREESWARM_CACHE"] = str(lab.folder / "cache")
    assert "is empty" in lab.treeswarm("doctor").stdout

    assert lab.treeswarm("warm", "topsorts").stdout.startswith("topsorts is ready")

    (lab.folder / "tasks.txt").write_text("a b\na c\nc d\n")
    done = lab.treeswarm("run", "topsorts", lab.folder / "tasks.txt")
    assert done.stdout.endswith("= 3\n")
    assert "compiling" not in done.stderr


def test_doctor_tells_what_is_well_and_what_to_change(lab):
    def examine(invite):
        done = lab.treeswarm("doctor", invite)
        return done.returncode, {line.split()[1]: line for line in done.stdout.splitlines()}

    invite = lab.node("founder").invite()
    status, lines = examine(invite)
    assert (status, lines["invite"].split()[0], lines["MPI"].split()[0]) == (0, "ok", "ok")
    assert lines.keys() >= {"cores", "vectors", "cache", "state", "sandbox"}

    lab.environment["TREESWARM_CACHE"] = "/dev/null/cache"
    status, lines = examine(Invite(new_secret(), read_invite(invite).addresses).text())
    assert status == 1
    assert "another swarm" in lines["invite"]
    assert "set TREESWARM_CACHE" in lines["cache"]
