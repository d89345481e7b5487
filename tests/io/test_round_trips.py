"""Random networks in every format and layout, whole and damaged."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from network_files import both_ways, ties
from scipy import sparse

import stackopt as so


@st.composite
def graphs(draw):
    labels = draw(
        st.lists(
            st.text("aZé0 ,;-", min_size=1, max_size=4).map(lambda t: f"u{t}v"), min_size=5, max_size=8, unique=True
        )
    )
    graph = nx.DiGraph() if draw(st.booleans()) else nx.Graph()
    pairs = draw(st.lists(st.permutations(labels).map(lambda order: order[:2]), min_size=6, max_size=15))
    for first, second in [*zip(labels, labels[1:], strict=False), *pairs]:
        graph.add_edge(first, second, weight=draw(st.integers(-900, 900).filter(bool)) / 16)
    return graph


def quoted(names):
    return " ".join(f'"{name}"' for name in names)


def dl_matrix(graph, path):
    rows = "\n".join(" ".join(map(str, row)) for row in nx.to_numpy_array(graph))
    path.write_text(f"DL N={len(graph)}\nLABELS:\n{quoted(graph)}\nDATA:\n{rows}\n", "utf-8")


def dl_edges(graph, path):
    rows = "".join(f"{quoted((u, v))} {g}\n" for u, v, g in graph.to_directed().edges(data="weight"))
    path.write_text(f"dl n={len(graph)} format=edgelist1\nlabels embedded\ndata:\n{rows}", "utf-8")


def after_a_year(graph, path):
    table = nx.to_pandas_edgelist(graph, "exporter", "importer")
    table.insert(0, "year", 2019)
    table.to_csv(path, index=False)


def nominations(graph, path):
    table = pd.DataFrame([dict(enumerate([user, *graph[user]])) for user in graph])
    table.columns = ["id", *(f"friend{number}" for number in range(1, table.shape[1]))]
    table.to_csv(path, index=False)


def dl_neighbours(graph, path):
    rows = "".join(f"{quoted([user, *graph[user]])}\n" for user in graph)
    path.write_text(f"DL N={len(graph)} FORMAT=NODELIST1\nLABELS EMBEDDED\nDATA:\n{rows}", "utf-8")


LABELLED = {
    "matrix.dl": dl_matrix,
    "edges.dl": dl_edges,
    "edges-after-a-year.csv": after_a_year,
    "edges.dta": lambda graph, path: nx.to_pandas_edgelist(graph).to_stata(path, write_index=False, version=118),
    "edges.parquet": lambda graph, path: nx.to_pandas_edgelist(graph).to_parquet(path),
    "matrix.parquet": lambda graph, path: nx.to_pandas_adjacency(graph).to_parquet(path),
    "g.json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    "g.gml": nx.write_gml,
    "g.graphml": nx.write_graphml,
    "g.gexf": nx.write_gexf,
    "g.net": nx.write_pajek,
    "edges.csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "edges.tsv.gz": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, sep="\t", index=False),
    "edges.xlsx": lambda graph, path: nx.to_pandas_edgelist(graph).to_excel(path, index=False),
    "matrix.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path, sep=";", decimal=","),
    "matrix.xlsx": lambda graph, path: nx.to_pandas_adjacency(graph).to_excel(path),
}
NEIGHBOURS = {
    "nominations.csv": nominations,
    "lists.adjlist": lambda graph, path: nx.write_adjlist(graph, path, delimiter="\t"),
    "lists.dl": dl_neighbours,
}
UNLABELLED = {
    "m.mtx": lambda matrix, path: scipy.io.mmwrite(path, matrix),
    "dense.mtx": lambda matrix, path: scipy.io.mmwrite(path, matrix.toarray()),
    "m.mat": lambda matrix, path: scipy.io.savemat(path, {"A": matrix, "info": np.ones((9, 2))}),
    "m.npz": lambda matrix, path: sparse.save_npz(path, matrix),
    "m.txt": lambda matrix, path: np.savetxt(path, matrix.toarray()),
    "m.csv": lambda matrix, path: pd.DataFrame(matrix.toarray()).to_csv(path),
}


@pytest.mark.parametrize("name", LABELLED)
@given(graph=graphs())
def test_graphs_round_trip(name, graph, tmp_path):
    LABELLED[name](graph, tmp_path / name)
    network = so.read_network(tmp_path / name, directed=graph.is_directed() if "edges" in name else None)
    assert ties(network) == {(u, v): g for u, v, g in graph.to_directed().edges(data="weight")}


@pytest.mark.parametrize("name", UNLABELLED)
@given(graph=graphs())
def test_matrices_round_trip(name, graph, tmp_path):
    matrix = nx.to_scipy_sparse_array(graph)
    UNLABELLED[name](matrix, tmp_path / name)
    network = so.read_network(tmp_path / name)
    assert np.array_equal(network.matrix.toarray(), matrix.toarray())
    assert network.directed == bool((matrix != matrix.T).nnz)


@pytest.mark.parametrize("name", NEIGHBOURS)
@given(graph=graphs())
def test_lists_of_neighbours_round_trip(name, graph, tmp_path):
    NEIGHBOURS[name](graph, tmp_path / name)
    network = so.read_network(tmp_path / name, graph.is_directed(), layout="neighbours")
    assert ties(network) == dict.fromkeys(graph.to_directed().edges, 1)


@given(graph=graphs())
def test_two_mode_tables_round_trip(graph, tmp_path):
    nx.to_pandas_adjacency(graph).add_prefix("event ").to_csv(tmp_path / "events.csv")
    attended = {(u, f"event {v}"): g for u, v, g in graph.to_directed().edges(data="weight")}
    assert ties(so.read_network(tmp_path / "events.csv", layout="two_mode")) == both_ways(attended)


@given(graph=graphs(), column=st.sampled_from([0, 1]))
def test_numbered_users_round_trip_however_the_numbers_are_written(graph, column, tmp_path):
    graph = nx.convert_node_labels_to_integers(graph, first_label=99_998)
    table = nx.to_pandas_edgelist(graph)
    table.astype({table.columns[column]: float}).to_csv(tmp_path / "ties.csv")
    network = so.read_network(tmp_path / "ties.csv", graph.is_directed())
    assert ties(network) == {(u, v): g for u, v, g in graph.to_directed().edges(data="weight")}


DAMAGE = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 7, 10**6]),
        st.sampled_from([b"", *(bytes([c]) for c in b'\n",9.-\0*\xff')]),
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", [*LABELLED, *NEIGHBOURS, *UNLABELLED])
@given(graph=graphs(), damage=DAMAGE, layout=st.sampled_from([None, None, "edges", "matrix", "neighbours", "two_mode"]))
def test_a_damaged_file_gives_a_network_or_an_input_error(name, graph, damage, layout, tmp_path):
    path = tmp_path / name
    if name in UNLABELLED:
        UNLABELLED[name](nx.to_scipy_sparse_array(graph), path)
    else:
        (LABELLED | NEIGHBOURS)[name](graph, path)
    data = path.read_bytes()
    for part, removed, inserted in damage:
        place = int(part * len(data))
        data = data[:place] + inserted + data[place + removed :]
    path.write_bytes(data)
    try:
        network = so.read_network(path, directed=True, layout=layout)
    except so.InputError as error:
        assert name in str(error)
    else:
        assert network.matrix.shape == (len(network.labels),) * 2 and np.isfinite(network.matrix.data).all()
