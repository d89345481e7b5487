"""What the names above a table's columns say, and whether its first row holds such names."""

import re
from collections import defaultdict

import numpy as np

from stackopt.io.tables import cells
from stackopt.io.tables.table import Table
from stackopt.io.tables.user_table import USER_COLUMNS
from stackopt.numerics.arrays import Array

# These name the listener and the speaker wherever they stand.
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("origin", "destination"),
    ("fromnodeid", "tonodeid"),
    ("sourceid", "targetid"),
    ("fromid", "toid"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("follower", "followee"),
    ("listener", "speaker"),
)
_NUMBERED_ENDS = tuple((f"{noun}1", f"{noun}2") for noun in ("node", "id", "user", "vertex"))
# These name two users without saying who listens, so the first column does.
_ROLES = (
    {"exporter", "importer"},
    {"reporter", "partner"},
    {"buyer", "seller"},
    {"lender", "borrower"},
    {"citing", "cited"},
    {"caller", "callee"},
    {"sender", "recipient"},
    {"nominator", "nominee"},
)
_SUFFIXES = (("1", "2"), ("a", "b"), ("i", "j"), ("x", "y"), ("u", "v"), ("o", "d"))

WEIGHTS = ("weight", "weights", "w", "strength", "value", "rating")
ROW_NUMBERS = ("", "index", "unnamed:_0", "row", "rownames", "edge_id")
USERS = (*USER_COLUMNS, "node_id", "ego", "respondent", "person", "student", "vertex")
# What is said of one user, and is never a user itself.
_ATTRIBUTES = (
    *("label", "age", "sex", "gender", "female", "male", "grade", "degree", "reward", "income", "wealth", "salary"),
    *("height", "score", "education", "race", "ethnicity", "religion", "caste", "status", "treated", "treatment"),
    *("occupation", "seniority", "tenure", "birth_year", "first_name", "last_name", "surname", "modularity_class"),
)
TRAITS = (*_ATTRIBUTES, "name", "group", "class", "role", "community", "team", "dept", "department")
_TIMES = "t|time|timestamp|timeset|datetime|date|day|week|month|quarter|year"
_LAYERS = "layer|relation|relationship|type|tie_type|edge_type|kind|network|wave|period|round"
_PLACES = "village|vill|school|class|classroom|community|region|site|district|city"
_GROUPS = (
    "group|grp|team|dept|department|division|unit|office|club|party|faction|cluster|cohort|section|session|block|"
    "household|hh|family|town|ward|county|state|province|country|firm|company|room|dorm|net|graph|lab|trial|experiment"
)
_RELATIONS = re.compile(
    "friend|partner|spouse|wife|husband|parent|father|mother|child|sibling|manager|boss|supervisor|advis[eo]r|mentor|"
    "leader|hub|alter|target|neighbo|contact|peer|follow|nomin|cite|referr|recruit|know|like|name[sd]|next|prev|succ|pred|choice|"
    "chose|pick|buddy|mate|link|connect|other|opponent|(^|_)(to|with|tie)($|_)"
)


def is_header(keys: list[str]) -> bool:
    return _columns_of(keys, _ENDS) is not None


def named_ends(keys: list[str]) -> tuple[int, int] | None:
    return _columns_of(keys, _ENDS + _NUMBERED_ENDS)


def _columns_of(keys: list[str], pairs: tuple[tuple[str, str], ...]) -> tuple[int, int] | None:
    joined = [key.replace("_", "") for key in keys]
    return next(((joined.index(a), joined.index(b)) for a, b in pairs if a in joined and b in joined), None)


def is_pair(first: str, second: str) -> bool:
    """Whether two names belong together, as hhid1 and hhid2 or exporter and importer do."""
    numbered = first[:-1] == second[:-1] and (first[-1:], second[-1:]) in _SUFFIXES
    return numbered or {first, second} in _ROLES or is_directed_pair(first, second) or is_directed_pair(second, first)


def is_directed_pair(first: str, second: str) -> bool:
    """As in from_user and to_user."""
    return any(a in first.split("_") and first.replace(a, b) == second for a, b in _ENDS)


def context(key: str) -> str | None:
    """Whether the column says when or where a tie holds, or of what kind it is: "time", "place" or "layer"."""
    kinds = {"time": _TIMES, "layer": _LAYERS, "place": _PLACES}
    return next((kind for kind, words in kinds.items() if re.fullmatch(f"({words})_?(id|no|name|code)?", key)), None)


def is_grouping(key: str) -> bool:
    """Whether the column says to which place or group a user belongs."""
    return re.fullmatch(f"({_PLACES}|{_GROUPS})_?(id|no|nr|num|number|name|code)?", key) is not None


def is_id(key: str) -> bool:
    return key in USERS or re.fullmatch(r".+_(id|name)|(node|user|student|person|actor|hh|p|u)id", key) is not None


def is_attribute(key: str) -> bool:
    return key.removeprefix("node").removeprefix("user").lstrip("_") in _ATTRIBUTES


def is_trait(key: str) -> bool:
    return key in TRAITS or is_attribute(key) or is_grouping(key) or bool(context(key))


def is_relation(key: str) -> bool:
    """Whether the column holds another user, as best_friend and reports_to do, and no number of them."""
    return bool(_RELATIONS.search(key)) and not re.fullmatch(r"(n|num|has)_.*|.*_count|children|siblings", key)


def is_positional(keys: list[str]) -> bool:
    """Names that R, Stata and pandas make up, which say only where a column stands."""
    named = [key for key in keys if key not in ROW_NUMBERS]
    return any(
        named == [f"{stem}{index + first}" for index in range(len(named))]
        for stem in ("", "v", "x", "var", "col", "column", "column_")
        for first in (0, 1)
    )


def series(keys: list[str]) -> dict[str, list[int]]:
    """The columns that are numbered under one name, as friend1, friend2 and friend3 are."""
    found = defaultdict(list)
    for index, key in enumerate(keys):
        if numbered := re.fullmatch(r"(.*?[^\d_])_?\d+", key):
            found[numbered[1]].append(index)
    return {stem: columns for stem, columns in found.items() if len(columns) > 1}


def starts_with_header(table: Table) -> bool:
    """Words above a column of numbers, or names of columns that are no user's name."""
    if table.lines.size < 2 or table.columns[0].dtype.kind != "O":
        return False
    top = table.row(0)
    keys, numeric = [*map(cells.key, top)], [_holds_numbers(column[1:40]) for column in table.columns]
    if len(top) > 2 and top[0] == "" and all(top[1:]) and table.columns[0][1] != "":
        return True
    if any((column[1:] == name).any() for column in table.columns[:2] for name in top[:2]):
        return False
    if any(np.isfinite(cells.as_float(cell)) for cell in top):
        return keys[0] == "0" and is_positional(keys) and not any(numeric[:2])
    above_numbers = [not cells.is_missing(cell) for cell, is_numeric in zip(top, numeric, strict=True) if is_numeric]
    if any(above_numbers) and (len(top) > 2 or all(numeric) or table.lines.size > 3):
        return True
    return _are_column_names(keys, [cells.key(name) for column in table.columns[:2] for name in column[1:40]])


def _holds_numbers(column: Array) -> bool:
    present = [cell for cell in column if not cells.is_missing(cell)]
    return bool(present) and all(np.isfinite(cells.as_float(cell)) for cell in present)


def _are_column_names(keys: list[str], users: list[str]) -> bool:
    for first, second in zip(keys, keys[1:], strict=False):
        # Above the users u3 and u4, u1 and u2 are users too.
        if is_pair(first, second) and len(first) > 1 and not any(user[:-1] == first[:-1] for user in users):
            return not any(re.fullmatch(re.escape(first[:-1]) + r"\d+", user) for user in users)
    return sum(key in (*USERS, *TRAITS, *WEIGHTS) or bool(context(key)) for key in keys if len(key) > 1) > 1


def refuse_doubtful_header(table: Table, ends: tuple[int, int], listeners: Array, speakers: Array) -> None:
    """Two words that appear nowhere else are as likely a header as a tie, unless many ties are like them."""
    counts = np.bincount(np.concatenate([listeners, speakers]))
    lonely = (counts[listeners] == 1) & (counts[speakers] == 1)
    top = [str(table.columns[column][0]) for column in ends]
    if lonely.size < 3 or not lonely[0] or any(map(cells.is_number, top)):
        return
    shapes = {_shape(str(name)) for column in ends for name in table.columns[column][1:1000]}
    if lonely[1:].mean() <= 0.25 or cells.key(top[0]) in USERS or not shapes & {*map(_shape, top)}:
        advice = " If this is a table of users, give the file of ties." * is_id(cells.key(top[0]))
        raise table.source.error(
            f"{top[0]!r} and {top[1]!r} may be a header or a tie. Set `header` to true or false.{advice}",
            table.lines[0],
        )


def _shape(name: str) -> str:
    """The runs of capitals, small letters and digits: "Aa 9" for "Room 101"."""
    kinds = ("A" if c.isupper() else "a" if c.isalpha() else "9" if c.isdigit() else c for c in name)
    return re.sub(r"(.)\1+", r"\1", "".join(kinds))
