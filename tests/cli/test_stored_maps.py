import json
from pathlib import Path

import pytest

from cotree_server import Settings, embedded
from tests.cli.running import attempt, cotree, refusal
from tests.server.test_security import issue


def write_updates(*edges):
    lines = [json.dumps({"op": "set_weight", "edge": edge, "weight": -1}) for edge in edges]
    Path("u.jsonl").write_text("\n".join(lines))
    return "u.jsonl"


def test_a_map_lasts_from_one_command_to_the_next(torus):
    assert cotree("create", "scans/t", torus, "--json").record["revision"] == 0
    assert "already" in refusal("create", "scans/t", torus)
    assert cotree("create", "empty", "--unweighted", "--json").record["mst_weight"] is None
    edited = cotree("edit", "scans/t", "add-handle", "first_face=0", "second_face=100", "--json")
    assert (edited.record["euler_genus"], edited.record["new_edges"]) == (4, list(range(288, 294)))
    cotree("edit", "scans/t", "move_vertex", "vertex=7", "position=-1,.5,2", "--expect", 1)
    assert cotree("show", "scans/t", "--vertex", 7, "--json").record["position"] == [-1, 0.5, 2]
    assert sorted(cotree("show", "scans/t", "--face", 1, "--json").record["vertices"]) == [
        0,
        12,
        13,
    ]
    assert "ends    0 1\n" in cotree("show", "scans/t", "--edge", 0).out
    assert cotree("show", "scans/t", "--holes", "--json").record == {"holes": []}
    assert cotree("check", "scans/t").out == "scans/t is sound at revision 2\n"
    assert [each["name"] for each in cotree("list", "--json").records] == ["empty", "scans/t"]
    assert len(cotree("list", "scans/").out.splitlines()) == 2

    cotree("export", "scans/t", "out.json")
    stored, exported = (
        cotree("analyze", each, "--json").record for each in ("scans/t", "out.json")
    )
    assert stored | {"name": "out.json"} == exported

    cotree("backup", "copy.db")
    cotree("delete", "scans/t")
    assert "there is no file scans/t" in refusal("show", "scans/t")
    cotree("restore", "copy.db", "--data", "other")
    assert cotree("show", "scans/t", "--data", "other", "--json").record["revision"] == 2


def test_apply_is_all_or_nothing_unless_split(torus):
    cotree("create", "t", torus)
    assert "u.jsonl: line 3: " in refusal("apply", "t", write_updates(1, 2, 999))
    assert cotree("show", "t", "--json").record["revision"] == 0
    split = attempt("apply", "t", "u.jsonl", "--batch-size", 2, "--expect", 0, "--json")
    assert (split.status, split.record["revision"]) == (1, 1)
    assert "the updates before line 3 were applied" in split.err
    assert "revision" in refusal("apply", "t", write_updates(4), "--expect", 0)


@pytest.mark.parametrize(
    "fields",
    [
        ["removed=", "added=0,1,2/0,2,3", "positions=0,0,0/1,0,0/1,1,0/0,1,0"],
        [
            "removed=[ ]",
            "added=[ [0, 1, 2], [0, 2, 3] ]",
            "positions=[[0,0,0],[1,0,0],[1,1,0],[0,1,0]]",
        ],
    ],
)
def test_edit_takes_lists_of_lists(fields):
    cotree("create", "m")
    cotree("edit", "m", "replace_faces", *fields)
    assert cotree("export", "m", "-").out.endswith("v 0.0 1.0 0.0\nf 1 2 3\nf 1 3 4\n")


def test_bad_edits_name_their_cause(torus):
    cotree("create", "t", torus)
    assert "did you mean flip_edge" in refusal("edit", "t", "flip_edges")
    assert "needs the field v" in refusal("edit", "t", "flip_edge", "u=0")
    assert "FIELD=VALUE" in refusal("edit", "t", "flip_edge", "0", "1")
    assert "finite" in refusal("edit", "t", "set_weight", "edge=0", "weight=1e999")
    assert "error: update" not in refusal("edit", "t", "flip_edge", "u=0", "v=50")


def test_replay_leaves_a_stored_map_alone(torus):
    cotree("create", torus, torus)
    updates = write_updates(5, 6)
    from_file = cotree("replay", f"./{torus}", updates, "--json").records
    assert cotree("replay", f"map:{torus}", updates, "--json").records == from_file
    assert [each["revision"] for each in cotree("list", "--json").records] == [0]
    assert "no options for files" in refusal("analyze", f"map:{torus}", "--weld", 1)


def test_temporary_maps_leave_a_server_also_after_a_failure(torus, address):
    assert cotree("analyze", torus, "--server", address, "--json").record["euler_genus"] == 2
    refusal("separator", torus, "--epsilon", 7, "--server", address)
    assert cotree("list", "--server", address, "--json").records == []
    assert not Path("store").exists()


def test_mutual_tls_and_a_scoped_token(torus, tmp_path, monkeypatch):
    authority = issue(tmp_path, "ca")
    for name in "server", "client":
        issue(tmp_path, name, authority)
    Path("tokens.toml").write_text('[me]\ntoken = "sixteen-characters"\nwrite = ["mine/"]\n')
    files = {"tls_cert": "server.crt", "tls_key": "server.key", "tls_client_ca": "ca.crt"}
    paths = {name: Path(file) for name, file in files.items()}
    with embedded(Settings(memory=True, tokens=Path("tokens.toml"), **paths)) as address:
        tls = "--tls-ca", "ca.crt", "--client-cert", "client.crt", "--client-key", "client.key"
        command = "analyze", torus, "--json", "--server", address, *tls
        assert "token" in refusal(*command)
        monkeypatch.setenv("COTREE_TOKEN", "sixteen-characters")
        assert "--scratch-prefix" in refusal(*command)
        assert cotree(*command, "--scratch-prefix", "mine/").record["euler_genus"] == 2


def test_watch_traces_its_loops_from_the_cutset_which_it_shows_if_asked(torus, address):
    server = "--server", address
    cotree("create", "t", torus, *server)
    until = "watch", "t", "--until", 0, *server
    loops = cotree(*until, "-t", "generators", "--json").record
    assert "cutset" not in loops and len(loops["generators"]["loops"]) == 2
    union = {edge for loop in loops["generators"]["loops"] for edge in loop["edges"]}
    assert union <= set(cotree(*until, "-t", "cutset", "--json").record["cutset"]["edges"])
    assert "; 2 loops traced; cutset +" in cotree(*until, "-t", "cutset", "-t", "generators").out


def test_watch_and_sync_tell_of_the_handles_once_they_are_followed(torus, address):
    server = "--server", address
    cotree("create", "t", torus, *server)
    cotree("watch", "t", "--until", 0, "-t", "summary", *server)
    assert "handles" not in cotree("sync", "t", torus, "--json", *server).record
    (first,) = cotree("watch", "t", "--until", 0, "--json", *server).record["handles"]["born"]
    assert first["length"] == first["loops"][0]["length"] and len(first["center"]) == 3
    assert all(len(loop["positions"]) == len(loop["vertices"]) for loop in first["loops"])
    caps = "".join(f'{{"op": "add_cross_cap", "face": {face}}}\n' for face in range(0, 150, 10))
    cotree("apply", "t", "-", *server, stdin=caps.encode())
    lines = cotree("watch", "t", "--after", 0, "--until", 1, "-t", "handles", *server).out
    assert lines.count(" born at (") == 12 and "revision 1: ... 15 born, 0 died and " in lines
    assert cotree("sync", "t", torus, *server).out.count(" died at (") == 12


def test_watch_resumes_after_a_revision(torus, address):
    server = "--server", address
    cotree("create", "t", torus, *server)
    cotree("apply", "t", write_updates(1, 2, 3), "--batch-size", 1, *server)
    topics = [f"--topic={name}" for name in ("generators", "tree", "cotree", "leftover")]
    events = cotree("watch", "t", "--after", 1, "--until", 3, "--json", *topics, *server).records
    assert list(dict.fromkeys(event["revision"] for event in events)) == [2, 3]
    assert len(events[-1]["generators"]["loops"]) == 2
    snapshot = cotree("watch", "t", "--until", 0, "-t", "surface", *topics, *server).out
    assert snapshot == (
        "revision 3 (snapshot): 288 edges, genus 1, orientable; 2 loops traced;"
        " T +95 -0; C +191 -0; X +2 -0; 288 edges touched\n"
    )
