"""Every form of a file gives the optimum, or the network, of the clean one; and the limits hold."""

import csv
import gzip
import io
import json
import os
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import polars as pl
import pytest
import tomli_w
from helpers import instance_of, memory_to_refuse, refusal
from hypothesis import given
from hypothesis import strategies as st

import netopt
from netopt.core.errors import collecting_warnings
from netopt.files.graphs import read_graph
from netopt.files.libsvm import read_libsvm
from netopt.files.orlib import read_instance
from netopt.files.positions import PositionsFormat, read_positions
from netopt.files.tables import TableFormat, read_table
from netopt.scenario.loading import read

ROWS = [("01", 1.5, 2.25), ("02", -0.5, 4.0), ("01", 3.0, 1.5), ("10", 2.5, -7.75)]
HEAD = ("node", "u", "y")
TEXT = "\n".join(",".join(map(str, row)) for row in [HEAD, *ROWS]) + "\n"
U, Y = np.array([row[1:] for row in ROWS]).T
OPTIMUM = Y @ Y - (U @ Y) ** 2 / (U @ U)
ARRAYS = dict(zip(HEAD, map(np.array, zip(*ROWS, strict=True)), strict=True))


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(rows, ids_as_numbers=False, **other_sheets):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for (cell,) in book.active["A2:A5"] if ids_as_numbers else ():
        cell.value, cell.number_format = int(cell.value), "00"
    for name, row in other_sheets.items():
        book.create_sheet(name).append(row)
    return saved(book.save)


TABLES = {
    "clean.csv": TEXT.encode(),
    "bom.csv": TEXT.encode("utf-8-sig"),
    "utf16.csv": TEXT.encode("utf-16"),
    "legacy.csv": ("Relevé d'été\n" + TEXT).encode("cp1252"),
    "crlf.csv": TEXT.replace("\n", "\r\n").encode(),
    "semicolons.csv": TEXT.replace(",", ";").encode(),
    "tabs.txt": TEXT.replace(",", "\t").encode(),
    "spaces.txt": TEXT.replace(",", "  ").encode(),
    "decimal commas.csv": TEXT.replace(",", ";").replace(".", ",").encode(),
    "title.csv": ("Survey of 2024\n\n" + TEXT).encode(),
    "empty rows.csv": TEXT.replace("\n", "\n,,\n\n").encode(),
    "stray spaces.csv": TEXT.replace(",", " , ").encode(),
    "capitals.csv": TEXT.upper().encode(),
    "missing.csv": (
        TEXT + "".join(f"03,{gap},1\n" for gap in ("", "NA", "n/a", "NaN", "null", "-", "?"))
    ).encode(),
    "packed.csv.gz": gzip.compress(TEXT.encode(), mtime=0),
    "table.parquet": saved(
        pl.DataFrame([*ROWS, ("03", None, 1.0)], HEAD, orient="row").write_parquet
    ),
    "table.npy": saved(
        lambda file: np.save(file, np.rec.fromarrays(list(ARRAYS.values()), names=HEAD))
    ),
    "table.npz": saved(lambda file: np.savez_compressed(file, **ARRAYS)),
    "table.xlsx": workbook([HEAD, *ROWS], ids_as_numbers=True, empty=[]),
    "indented.xlsx": workbook([(None, "Survey"), (), *((None, *row) for row in [HEAD, *ROWS])]),
}


def fit(path, **keys):
    problem = {"kind": "regression", "loss": "squared", "path": path, "target": "y", "node": "node"}
    return {"problem": problem | keys, "run": {"rounds": 1}}


@pytest.fixture
def write(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", TABLES)
def test_every_form_of_a_table_has_the_same_optimum(write, name):
    result = netopt.run(fit(write(name, TABLES[name])))
    assert result.optimum == pytest.approx(OPTIMUM, rel=1e-9)
    assert result.by_node["node"].to_list()[1:] == ["01", "02", "10"]


def test_a_plain_array_has_numbered_columns(write):
    path = write("plain.npy", saved(lambda file: np.save(file, np.c_[U, Y].astype(">f4"))))
    assert netopt.run(fit(path, node=None, target=2)).optimum == pytest.approx(OPTIMUM, rel=1e-9)


def test_a_workbook_with_several_sheets_asks_which(write):
    path = write("two.xlsx", workbook([HEAD, *ROWS], notes=["by the lake"]))
    assert refusal(fit(path)).key == "problem.sheet"
    assert netopt.run(fit(path, sheet="sheet")).optimum == pytest.approx(OPTIMUM, rel=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_scenarios_and_positions_are_read_as_tables_are(write, encoding):
    write(
        "where.csv",
        "Relevé\r\nID;X;Y\r\né;0;0\r\n01;1,5;0\r\n02;3;0\r\n10;4,5;0\r\n".encode(encoding),
    )
    network = {"kind": "geometric", "path": "where.csv", "center": "é"}
    write("t.csv", TEXT)
    text = tomli_w.dumps(fit("t.csv") | {"network": network}).replace("\n", "\r\n")
    result = netopt.run(write("scenario.toml", text.encode(encoding)))
    assert (result.optimum, result.by_node["hops"].to_list()) == (
        pytest.approx(OPTIMUM),
        [0, 1, 2, 3],
    )


GRAPH = nx.Graph(
    [("hub", "01", {"weight": 0.5}), ("01", "02", {"weight": 0.25}), ("hub", "10", {"weight": 1.0})]
)
MATRIX = ",hub,01,02,10\nhub,0,0.5,0,1\n01,0.5,0,0.25,0\n02,0,0.25,0,0\n10,1,0,0,0\n"
EDGES = "source,target,weight\nhub,01,0.5\n01,02,0.25\nhub,10,1\n"
TOPOLOGIES = {
    "g.edges": EDGES,
    "titled.csv": "Links of the lab\n" + EDGES.replace(",", ";").replace(".", ","),
    "columns.csv": "n,Weight,To,From,note\n1,0.5,01,hub,a\n2,0.25,02,01,\n3,1,10,hub,c\n",
    "total.csv": EDGES + "Total,,1.75\n",
    "blanks.csv": MATRIX.replace(",0,", ",,").replace("hub,01", "HUB,01"),
    "edges.xlsx": workbook(line.split(",") for line in EDGES.split()),
    "edges.parquet": saved(pl.read_csv(EDGES.encode(), infer_schema=False).write_parquet),
    "g.graphml": "\n".join(nx.generate_graphml(GRAPH)).encode("utf-16"),
    "g.gexf": saved(lambda file: nx.write_gexf(GRAPH, file)),
    "g.json": json.dumps(nx.node_link_data(GRAPH, edges="edges")),
    "d3.json.gz": gzip.compress(
        json.dumps(nx.node_link_data(GRAPH, edges="links")).encode(), mtime=0
    ),
    "matrix.csv": MATRIX,
    "matrix.txt": "Who hears whom\n" + MATRIX.replace(",", "\t").replace(".", ","),
    "header only.csv": "\n".join(line.partition(",")[2] for line in MATRIX.split()),
    "matrix.xlsx": workbook(line.split(",") for line in MATRIX.split()),
}


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_form_of_a_topology_gives_the_same_network(write, name):
    network = {"kind": "file", "path": write(name, TOPOLOGIES[name]), "center": "hub"}
    scenario = fit(write("t.csv", TEXT)) | {"network": network, "links": {"latency": "weight"}}
    result = netopt.run(scenario)
    assert result.optimum == pytest.approx(OPTIMUM, rel=1e-9)
    assert dict(result.by_node["node", "hops"].rows()) == {"hub": 0, "01": 1, "02": 2, "10": 1}
    assert (result.simulated_seconds, result.bits_up) == (2, 4 * 64)


def test_a_matrix_without_names(write):
    ring = np.roll(np.eye(5), 1, axis=1)
    files = (
        write("m.npy", saved(lambda f: np.save(f, ring))),
        write("m.txt", saved(lambda f: np.savetxt(f, ring))),
    )
    for network in (ring, *({"kind": "file", "path": path} for path in files)):
        topology = instance_of(
            problem={"kind": "assignment"}, network=network
        ).placement.routes.topology
        assert (topology.directed, topology.names) == (True, list("01234"))
        assert (topology.links.toarray() == ring).all()


def test_three_columns_that_could_be_either_are_asked_about(write):
    network = {"kind": "file", "path": write("three.txt", "0 1 1\n1 0 2\n1 2 0\n")}
    assert refusal({"problem": {"kind": "assignment"}, "network": network}).key == "network.format"
    assert len(read_graph(network["path"], "matrix", None).edges) == 3
    assert len(read_graph(write("links.txt", "0 1 1\n1 2 1\n2 0 1\n"), None, None).edges) == 3


def archive(name, content):
    def pack(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
            packed.writestr(name, content)

    return saved(pack)


def huge_header(file):
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )


ENTITIES = '<!DOCTYPE g [<!ENTITY a "aa">]>'


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("bomb.csv.gz", lambda: gzip.compress(bytes(2**24)) * 40, "decompression bomb"),
        (
            "bomb.xlsx",
            lambda: archive("xl/sharedStrings.xml", bytes(2**26 + 1)),
            "decompression bomb",
        ),
        ("bomb.npz", lambda: archive("a.npy", saved(huge_header)), "more than 2 GiB"),
        ("huge.npy", lambda: saved(huge_header), "more than 2 GiB"),
        (
            "entities.xlsx",
            lambda: archive("xl/workbook.xml", ENTITIES.encode("utf-16")),
            "entities",
        ),
        ("objects.npy", lambda: saved(lambda file: np.save(file, np.array([{}]))), "can run code"),
        ("cut.parquet", lambda: TABLES["table.parquet"][:-20], "not a whole Parquet"),
        ("cut.xlsx", lambda: TABLES["table.xlsx"][:-20], "not a whole xlsx"),
        ("old.xls", lambda: b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as xlsx"),
    ],
)
def test_bombs_and_damaged_files_are_refused_in_little_memory(write, name, content, words):
    path = write(name, content())
    assert words in refusal(fit(path)).message
    assert memory_to_refuse(netopt.ScenarioError, read_table, path, TableFormat()) < 2**23


def test_a_file_that_is_too_large_is_not_read(write):
    os.truncate(path := write("vast.csv", TEXT), 2**40)
    assert "more than 2 GiB" in refusal(fit(path)).message


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("g.gexf", ENTITIES + "<gexf/>", "entities"),
        ("g.json", "[" * 10**5, "not valid JSON"),
        ("g.json", '{"links": ' + "[" * 60 + "]" * 60 + "}", "nested more than 50"),
        (
            "g.json",
            '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 0, "target": 1}]}',
            "no node's id",
        ),
        ("g.gml", "graph " + "[ a " * 10**5, "not valid GML"),
    ],
    ids=range(5),
)
def test_topologies_past_the_limits(write, name, content, words):
    network = {"kind": "file", "path": write(name, content)}
    assert words in refusal({"problem": {"kind": "assignment"}, "network": network}).message


def generator(name, **arguments):
    return {"network": {"kind": "networkx", "generator": name, "arguments": arguments}}


LOOP = {}
LOOP.update(a=LOOP, b=LOOP)


@pytest.mark.parametrize(
    "tables",
    [
        {"network": {"nodes": 10**7 + 1}},
        generator("complete_graph", n=10**5),
        generator("grid_2d_graph", m=10**4, n=10**4),
        generator("hypercube_graph", n=40),
        {"problem": {"kind": "python", "functions": [abs], "dimension": 10**8}},
        {"problem": {"kind": "regression", "rows": 10**6, "dimension": 10**6}},
        {"noise": LOOP},
        {
            "sweep": {
                "seed": {"from": 0, "to": 2000, "step": 1},
                "run.repeat": {"from": 0, "to": 2000, "step": 1},
                "repeats": 999,
            }
        },
    ],
    ids=range(8),
)
def test_sizes_past_the_limits_are_refused_before_allocating(tables):
    scenario = {"problem": {"kind": "assignment"}} | tables
    start = netopt.sweep if "sweep" in tables else netopt.run
    assert memory_to_refuse(netopt.ScenarioError, start, scenario) < 2**23


NUMBERS = st.floats(-1e9, 1e9).filter(lambda value: not 0 < abs(value) < 1e-4)
NAMES = st.from_regex(r"[A-Zäé][a-z #]{0,6}[xz]|0[0-9]{1,3}", fullmatch=True)


@given(
    st.lists(st.tuples(NAMES, NUMBERS, NUMBERS), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_table_is_read_as_written_or_asked_about(write, rows, delimiter, mark, encoding, newline):
    written = [(name, *(repr(v).replace(".", mark) for v in values)) for name, *values in rows]
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=newline).writerows(
        [HEAD, *written]
    )
    table = read_table(write("t.csv", text.getvalue().encode(encoding)), TableFormat())
    rows = [(" ".join(name.split()), *values) for name, *values in rows]  # as ids are normalized
    try:
        assert list(zip(table.ids(0), table.numbers(1), table.numbers(2), strict=True)) == rows
    except netopt.ScenarioError as error:
        assert mark == "," and "thousands separator" in error.message


@given(
    st.lists(st.tuples(NAMES, NAMES, st.floats(0.001, 99)), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
)
def test_an_edge_list_is_read_as_written(write, links, delimiter):
    text = "from,to,weight\n" + "".join(f'"{a}","{b}",{weight}\n' for a, b, weight in links)
    graph = read_graph(write("g.csv", text.replace(",", delimiter)), "edges", True)
    links = [(" ".join(a.split()), " ".join(b.split()), weight) for a, b, weight in links]
    assert sorted(graph.edges(data="weight")) == sorted(links)


@given(st.lists(st.tuples(NUMBERS, NUMBERS, st.just(1.5)), min_size=1, max_size=5))
def test_libsvm_is_read_as_written(write, rows):
    text = "".join(f"{y} {f'1:{a} ' if a else ''}2:{b}\n" for y, a, b in rows)
    features, labels = read_libsvm(write("rows", text))
    assert np.c_[labels, features].tolist() == [list(row) for row in rows]


@given(st.integers(1, 3), st.integers(1, 4), st.data())
def test_or_library_is_read_as_written_however_it_wraps(write, machines, jobs, data):
    numbers = data.draw(
        st.lists(st.integers(0, 99), min_size=(n := machines * (2 * jobs + 1)), max_size=n)
    )
    gaps = data.draw(
        st.lists(st.sampled_from([" ", "\n", "\t ", "\r\n"]), min_size=n + 2, max_size=n + 2)
    )
    text = "".join(f"{v}{gap}" for v, gap in zip([machines, jobs, *numbers], gaps, strict=True))
    costs, uses, capacities = read_instance(write("gap", text), None)
    assert np.r_[costs.T.flat, uses.T.flat, capacities].tolist() == numbers


PIECES = st.sampled_from(
    [
        *' ,;\t\n\n\n"#:{}()[]<=-.',
        "0",
        "1",
        "2",
        "1.5",
        "1e999",
        "nan",
        "x",
        "y",
        "é",
        "²",
        "from",
        "to",
        "total",
    ]
)


@pytest.mark.parametrize(
    "reader",
    [
        lambda path: read_table(path, TableFormat()).numbers(0),
        lambda path: read_positions(path, PositionsFormat()),
        lambda path: read_graph(path, None, None),
        lambda path: read_graph(path, "matrix", None),
        read_libsvm,
        lambda path: read_instance(path, None),
        read,
    ],
    ids=["table", "positions", "graph", "matrix", "libsvm", "orlib", "scenario"],
)
@given(st.lists(PIECES, max_size=40).map("".join) | st.binary(max_size=30))
def test_anything_is_read_or_refused_in_words(write, reader, content):
    try:
        assert reader(write("anything", content)) is not None
    except netopt.ScenarioError as error:
        assert error.message.endswith((".", "?"))


def test_every_shared_file_loads(data):
    readers = {
        "assignment": lambda path: read_instance(path, None).costs.size,
        "topologies": lambda path: len(read_graph(path, None, None)),
        "connectivity.txt": lambda path: len(read_graph(path, None, None)),
        "libsvm": lambda path: read_libsvm(path)[0].size,
        "mote_locs.txt": lambda path: len(read_positions(path, PositionsFormat()).names),
        "grenoble.k7.gz": lambda path: len(read_graph(path, None, None)),
        "pm25_latlng.txt": lambda path: len(read_positions(path, PositionsFormat()).names),
    }
    for path in sorted(data.glob("*/*")):
        if path.is_file() and path.name not in ("LICENSE", "COPYRIGHT"):
            reader = readers.get(path.name, readers.get(path.parent.name))
            count = (
                reader(path)
                if reader
                else len(instance_of(problem={"kind": "estimate", "path": path}).problem.readings)
            )
            assert count > 10, path


def test_a_graphml_default_is_a_links_delivery(shared):
    network = {"kind": "file", "path": shared / "awkward/default-delivery.graphml", "center": "a"}
    found = netopt.check(
        {
            "problem": {"kind": "assignment"},
            "network": network,
            "links": {"delivery": "delivery", "route": "transmissions"},
        }
    )
    assert found["route_cost"] == pytest.approx(2 / 0.9 + 1 / 0.5)


@pytest.mark.parametrize("count", [1998, 1999, 2000, 4500])
def test_a_long_table_is_whole_however_its_batches_fall(write, count):
    text = "u,y\n" + "".join(f"{k},{-k}.5\n" for k in range(count))
    with collecting_warnings() as warned:
        table = read_table(write("long.csv", text + "Total,7\n"), TableFormat())
    assert warned == [f"long.csv: skipped the row of totals at line {count + 2}."]
    assert table.numbers(0).tolist() == list(range(count))
    assert list(table.lines) == list(range(2, count + 2))
    with pytest.raises(netopt.ScenarioError, match=f"line {count + 3}: has 3 cells"):
        read_table(write("ragged.csv", text + "\n3,4,5\n4,5\n"), TableFormat())


def test_a_western_table_that_does_not_look_like_prose_is_read(write):
    name, rows = "Ruë Lônô-Fiçnénî", "east,0.4,0.9,2.6\nwest,1.0,1.9,5.9\n" * 4
    text = "station,flow,lift,power\n" + f"{name},1.2,0.8,4.1\n" * 3 + rows
    with collecting_warnings() as warned:
        table = read_table(write("pumps.csv", text.encode("cp1252")), TableFormat())
    assert table.ids(0)[0] == name
    assert "read as cp1252" in warned[0]
