"""Node-link JSON, as NetworkX and d3 write it: a list of nodes, and a list of links between them."""

import json
import re
from collections import Counter
from typing import Any

from stackopt.io import limits
from stackopt.io.networks.graph import Graph, spelled
from stackopt.io.networks.listing import Listing
from stackopt.io.networks.options import Options
from stackopt.io.networks.selection import listed
from stackopt.io.source import Source
from stackopt.io.tables import cells

OPTIONS = ("weight", "where", "source", "target")
_EXPECTED = (
    'JSON must be node-link data, an object with the lists "nodes" and "links" or "edges". '
    "From NetworkX, save node_link_data(graph). Otherwise save the ties as CSV."
)


def recognizes(source: Source) -> bool:
    is_named = source.suffix == ".json" and bool(re.search(rb"(?m)^\s*[{\[]", source.head))
    return is_named or bool(re.match(rb'(\[\s*)?\{\s*"[^"\n]*"\s*:', source.head))


def read(source: Source, options: Options) -> Listing:
    record, graph = _parsed(source), Graph(source, options)
    links = _links(source, record)
    keys = [str(options.source or "source"), str(options.target or "target")]
    if keys[0] == keys[1]:
        raise source.error(f"`source` and `target` are both {keys[0]!r}. Give each its own key.")
    ends = [_end(source, link, key, number) for number, link in enumerate(links, 1) for key in keys]
    nodes = (
        record["nodes"]
        if "nodes" in record
        else [{"id": end} for end in dict.fromkeys(cells.clean(_name(end)) for end in ends)]
    )
    limits.check("USERS", len(nodes), source.name)
    names = [_name_of_node(source, node, index) for index, node in enumerate(nodes)]
    by_position = _are_positions(source, record, ends, names)
    for index, name in enumerate(names):
        graph.add_node(str(index) if by_position else _name(name), _name(name), None)
    for link, first, second in zip(links, ends[::2], ends[1::2], strict=True):
        attributes = _attributes({key: value for key, value in link.items() if key not in keys})
        is_directed = link["directed"] if isinstance(link.get("directed"), bool) else None
        graph.add_edge(_name(first), _name(second), attributes, None, is_directed)
    return graph.listing(record.get("directed"))


def _parsed(source: Source) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
        return entries

    data = source.utf8()
    try:
        record = json.loads(data, object_pairs_hook=without_repeats)
        if re.search(rb"\\u[dD]", data):
            json.dumps(record, ensure_ascii=False).encode()  # half of a character could never be written out
    except (ValueError, RecursionError) as error:
        raise source.error(f"this is not valid JSON ({error}). Mend it, or save it again.") from None
    if not isinstance(record, dict) or not isinstance(record.get("nodes", []), list):
        raise source.error(_EXPECTED)
    for flag in ("directed", "multigraph"):
        if not isinstance(record.get(flag, False), bool):
            raise source.error(f'"{flag}" is {json.dumps(record[flag])[:40]}. Write true or false, without quotes.')
    return record


def _links(source: Source, record: dict[str, Any]) -> list[Any]:
    lists = [record[key] for key in ("links", "edges") if key in record]
    if not lists or not all(isinstance(links, list) for links in lists):
        raise source.error(f"the keys are {listed(list(record)) or 'none'}, but {_EXPECTED}")
    if all(lists) and lists[0] != lists[-1]:
        raise source.error('there are both "links" and "edges". Keep one list of ties.')
    links = max(lists, key=len)
    limits.check("TIES", len(links), source.name)
    return links


def _end(source: Source, link: Any, key: str, number: int) -> Any:
    if not isinstance(link, dict):
        raise source.error(f'link {number} is no object. Write each as in {{"source": 1, "target": 2}}.')
    end = link.get(spelled(key, link) or key)
    if isinstance(end, dict):  # d3 puts the node itself there once it has run
        end = end.get("id", end.get("index"))
    if end is None:
        raise source.error(
            f'link {number} has no "{key}" among its keys {listed(list(link))}. '
            "Mend it, or set `source` and `target` to the keys of the ends."
        )
    return end


def _name_of_node(source: Source, node: Any, index: int) -> Any:
    """As in NetworkX the id names a user. d3 needs none, and then a name or the position does."""
    if isinstance(node, dict):
        key = spelled("id", node) or spelled("name", node) or spelled("label", node)
        node = index if key is None else node[key]
    if node is None or node == "" or isinstance(node, dict):
        raise source.error(f"node {index + 1} has no id that is text or a number. Give it one.")
    return node


def _are_positions(source: Source, record: dict[str, Any], ends: list[Any], names: list[Any]) -> bool:
    """Whether the links count the nodes from 0, as d3 does unless it is told to use their ids."""
    if "nodes" not in record or not all(type(end) is int and 0 <= end < len(names) for end in ends):
        return False
    if not any(not isinstance(node, dict) or spelled("id", node) for node in record["nodes"]):
        return True
    texts, used = [cells.clean(_name(name)) for name in names], {*ends}
    if not {*map(str, used)} <= {*texts}:
        if any(map(cells.is_number, texts)):
            source.note("the links name nodes that have no such id, so their ends were read as positions from 0.")
        return True
    if all(texts[end] == str(end) for end in used):
        return False
    # NetworkX writes these flags, and ends that are ids. Elsewhere ids are taken if as positions they skip the first.
    is_open = 0 in used and not record.keys() & {"directed", "multigraph"}
    if is_open or not used <= {name for name in names if isinstance(name, int | float)}:
        raise source.error(
            "the ends of the links may be the ids of nodes, or their positions from 0. "
            "If they are ids, write both as text, in quotes. If they are positions, rename the key id to name."
        )
    return False


def _name(value: Any) -> str:
    """A list is a tuple of NetworkX, which is named as in its other formats."""
    if isinstance(value, list):
        return str(tuple(value))
    return str(int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value)


def _attributes(link: dict[str, Any]) -> dict[str, str]:
    """As text. One that is kept inside another, as some programs keep the weight, is named like data.weight."""
    flat: dict[str, Any] = {}
    for key, value in link.items():
        flat |= {f"{key}.{name}": inner for name, inner in value.items()} if isinstance(value, dict) else {key: value}
    return {key: value if isinstance(value, str) else json.dumps(value) for key, value in flat.items()}
