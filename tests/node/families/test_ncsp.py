"""`treeswarm run ncsp`: its table, its listing and its picture."""

import json
from pathlib import Path

from matplotlib.image import imread

MODELS = Path(__file__).parents[3] / "configs" / "ncsp"


def test_solutions_are_printed_as_a_table(lab):
    done = lab.treeswarm("run", "ncsp", MODELS / "eco6.mbx", "--prune", "newton")
    head, names, *rows = done.stdout.splitlines()
    assert (head, names.split()[0], len(rows)) == ("4 solutions, and no other.", "x(1)", 4)
    assert ["1", "1", "1", "1", "-5", "-1"] in [row.split() for row in rows]


def test_peers_list_a_root_on_a_split_plane_once(lab):
    model, listing = lab.folder / "grid.mbx", lab.folder / "roots.jsonl"
    model.write_text("Variables x[3] in [-16,16]; Constraints for i=1:3; sin(x(i)) = 0; end end")
    options = "--split", 0.5, "--prune", "newton", "--peers", 2, "--workers", 1

    result = lab.json("run", "ncsp", model, *options, "--list", listing)["result"]

    rows = list(map(json.loads, listing.read_text().splitlines()))
    roots = {tuple(round(lo) for lo, _ in row["box"]) for row in rows if row["kind"] == "solution"}
    assert result["solutions"] == len(rows) == len(roots) == 11**3


def test_a_paving_is_drawn_and_leaves_no_other_file(lab):
    picture = lab.folder / "out" / "disks.png"
    picture.parent.mkdir()

    lab.json("run", "ncsp", MODELS / "two-disks.mbx", "--plot", picture, "--axes", "y,x")

    assert list(picture.parent.iterdir()) == [picture]
    pixels = imread(picture)[..., :3]
    is_blue = pixels[..., 2] > pixels[..., 0] + 0.1
    assert 0.3 < is_blue.mean() < 0.7  # The lens fills seven tenths of its frame.


def test_a_picture_that_cannot_be_drawn_is_refused_before_the_search(lab):
    job, picture = ("run", "ncsp", MODELS / "eco10.mbx", "--plot"), lab.folder / "roots.png"
    for options, cause in (
        ((picture, "--axes", "x(1),z"), "no variable `z`"),
        ((lab.folder / "missing" / "roots.png",), "cannot write"),
    ):
        done = lab.treeswarm(*job, *options)
        reading, error = done.stderr.splitlines()
        assert (done.returncode, done.stdout) == (2, "")
        assert "10 variables, 10 equations" in reading
        assert cause in error
    assert "draws no pictures" in lab.refusal("run", "langford", 7, "--plot", picture)
