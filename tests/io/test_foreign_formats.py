"""DOT, LGL and pickles are named for what they are."""

import bz2
import gzip
import lzma
import os
import pickle
import zlib

import pytest
from network_files import REST_OF_MODEL, ties

import stackopt as so


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("t.dot", "graph {\n\t1 -- 2;\n}\n", "DOT.*gv2gml"),
        ("t.txt", '/* by igraph */\n// ties\nstrict digraph "my ties"\n{\n graph [rankdir=LR];\n a -> b\n}\n', "DOT"),
        ("t.txt", "digraph G{a->b}", "DOT"),
        ("t.gv", "// long\n" * 1000 + "graph { a -- b }", "DOT"),
        ("t.lgl", "# ana\nben\nida\n# ben\ncai\n# ida\n", "LGL.*Read_Lgl"),
        ("t.lgl", "# 1\n2 5\n3 4\n", "LGL"),
        ("t.txt", "# 1\n2 5\n3 4\n# 2\n3 1\n4 2\n", "LGL"),
        ("t.txt", "# ana\nben\n# cy\ndee\n", "LGL"),
    ],
)
def test_dot_and_lgl_come_with_a_way_to_convert_them(name, text, cause, write):
    for path in (write(name, text), write(f"{name}.gz", gzip.compress(text.encode()))):
        with pytest.raises(so.InputError, match=cause):
            so.read_network(path)


@pytest.mark.parametrize(
    "text",
    [
        "# edges\n1 2\n2 3\n# more\n3 4\n",
        "# 1\n1 2\n1 3\n# 2\n2 3\n",
        "graph tree {}\ntree leaf {}\nleaf graph {}\n",
        "cat dog\ndog St.\nSt. cat\ndog St.",
    ],
)
def test_an_edge_list_that_resembles_them_is_read(text, write):
    assert len(ties(so.read_network(write("t.txt", text), directed=True))) == 3


class MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zlib.compress])
def test_a_pickle_is_named_and_never_loaded(protocol, pack, write, tmp_path):
    path = write("ties.dat", pack(pickle.dumps(MakesAFolder(tmp_path / "loaded"), protocol)))
    with pytest.raises(so.InputError, match="is a Python pickle.*write_graphml"):
        so.read_network(path)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("name", ["users.pkl", "users.gpickle.zst", "users.pickle.tar.xz"])
def test_a_pickled_table_of_users_is_known_by_its_name(name, write):
    write(name, b"\x28\xb5\x2f\xfd\0")
    model = "[network]\nmatrix = [[0]]\n" + REST_OF_MODEL.format(f'file = "{name}"')
    with pytest.raises(so.InputError, match="is a Python pickle"):
        so.load(write("model.toml", model))
