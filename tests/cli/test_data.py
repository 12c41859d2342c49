"""`netopt data`, against a server on this machine."""

import csv
import hashlib
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest
from helpers import ROOT

from netopt.core import datasets
from netopt.core.datasets import PublicFile, public_files


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It serves its `files` by address, and notes what it is `asked` for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(address := unquote(self.path[1:]))
            if address not in served.files:
                return self.send_error(404)
            self.send_response(200)
            self.end_headers()
            return self.wfile.write(served.files[address])

        def log_message(self, *_):
            pass

    monkeypatch.setenv(datasets.VARIABLE, str(tmp_path / "kept"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.files, served.asked = {}, []
        served.mirror = f"--mirror=http://127.0.0.1:{served.server_port}"
        threading.Thread(target=served.serve_forever, daemon=True).start()
        yield served
        served.shutdown()


def test_the_catalogue_is_that_of_the_sources(data):
    with (data / "SOURCES.tsv").open() as table:
        sources = {
            row["file"]: ("{repository}/{commit}/{path}".format(**row), row["sha256"])
            for row in csv.DictReader(table, delimiter="\t")
        }
    assert {name: (file.address, file.sha256) for name, file in public_files().items()} == sources


def test_downloaded_data_let_the_shipped_scenarios_pass_their_check(
    data, server, command, tmp_path
):
    server.files = {
        file.address: (data / name).read_bytes() for name, file in public_files().items()
    }
    folder = shutil.copytree(ROOT / "scenarios", tmp_path / "clone/main/scenarios")
    needing = [file for file in folder.rglob("*.toml") if '"data:' in file.read_text()]
    assert len(needing) == 12
    assert not any("shared" in file.read_text() for file in folder.rglob("*.toml"))
    for file in needing:
        done = command("check", file)
        assert (done.code, "has not been downloaded. Run `netopt data " in done.err) == (2, True)
    assert command("data", server.mirror, "--json").json["downloaded"] == len(public_files())
    assert [command("check", file).code for file in needing] == [0] * 12


@pytest.fixture
def two_files(server, monkeypatch):
    files = {
        name: PublicFile(
            name, f"far/{name} (1)", hashlib.sha256(name.encode()).hexdigest(), "Ours."
        )
        for name in ("a/1", "b/2")
    }
    for module in ("core.datasets", "cli.data"):
        monkeypatch.setattr(f"netopt.{module}.public_files", lambda: files)
    server.files = {file.address: name.encode() for name, file in files.items()}
    return files


def test_only_what_is_asked_for_and_missing_is_downloaded(server, two_files, command):
    assert "data:b/2 (not downloaded)" in command("data", "--list", server.mirror).out
    assert command("data", "c", server.mirror).code == 2
    assert server.asked == []
    assert command("data", "a", server.mirror).code == command("data", server.mirror).code == 0
    assert server.asked == ["far/a/1 (1)", "far/b/2 (1)"]
    two_files["a/1"].path.write_text("edited")
    with pytest.raises(ValueError, match="differs from the published file"):
        datasets.downloaded("data:a/1", two_files["a/1"].path.parent)
    assert command("data", server.mirror, "--json").json["downloaded"] == 1


@pytest.mark.parametrize(
    ("served", "words"), [({}, "404"), ({"far/a/1 (1)": b"x"}, "not the published")]
)
def test_a_file_that_cannot_be_had_leaves_nothing_and_stops_no_other(
    server, two_files, command, tmp_path, served, words
):
    server.files = {"far/b/2 (1)": b"b/2"} | served
    done = command("data", server.mirror)
    assert (done.code, words in done.err) == (1, True)
    assert [file.name for file in (tmp_path / "kept").rglob("*") if file.is_file()] == ["2"]


def test_a_server_that_does_not_answer(server, two_files, command):
    server.shutdown()
    server.server_close()
    done = command("data", server.mirror)
    assert (done.code, "Check the network" in done.err) == (1, True)
