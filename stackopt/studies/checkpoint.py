"""Which saved rows a resumed sweep may use."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from stackopt.io.journal import Journal
from stackopt.studies.fingerprint import fingerprint
from stackopt.studies.workers import Finished

Point: TypeAlias = dict[str, Any]
Row: TypeAlias = dict[str, Any]

# The same figure, to rounding. A row without fingerprints is from the first release, whose solves round otherwise.
_ALIKE, _ALIKE_ACROSS_RELEASES = 1e-12, 1e-9


class Checkpoint:
    def __init__(
        self, path: Path, study: dict[str, Any], files: Mapping[str, bytes], candidates: Mapping[str, Any]
    ) -> None:
        self._journal = Journal(path, study)
        self._digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        self._fingerprints = {str(name): fingerprint(formula) for name, formula in candidates.items()}
        for record in self._journal.records:
            for name, digest in record["files"].items():
                if self._digests.get(name, digest) != digest:
                    raise self._journal.refusal(f"is from a different model: the file {name} changed")

    def rows(self, points: list[Point], score: Callable[[dict[int, Point]], Finished]) -> dict[int, Row]:
        """The saved rows, by the position of their point.

        Where the fingerprints do not vouch for a row, `score` tries the candidates again, and they must earn the same.
        """
        saved = {point_key(record["point"]): record for record in self._journal.records}
        records = {index: saved[key] for index, key in enumerate(map(point_key, points)) if key in saved}
        rows = {index: _with_objectives(record["row"]) for index, record in records.items()}
        doubted = {index: points[index] for index, record in records.items() if not self._vouches_for(record)}
        for index, scores in score(doubted) if doubted else ():
            if not scores or not scores.keys() <= rows[index].keys():
                del rows[index]  # a candidate failed then or fails now, so the point is solved again
                continue
            tolerance = _ALIKE if "candidates" in records[index] else _ALIKE_ACROSS_RELEASES
            for column, figure in scores.items():
                if not _is_same(figure, rows[index][column], tolerance):
                    raise self._journal.refusal(
                        f"is from a different sweep: its candidates changed, so that {column} at "
                        f"{point_key(points[index])} was {rows[index][column]} and is now {figure}"
                    )
        return rows

    def add(self, point: Point, file_names: Iterable[str], row: Row) -> None:
        record = {"point": point, "files": {name: self._digests[name] for name in file_names}, "row": row}
        self._journal.append(record | ({"candidates": self._fingerprints} if self._fingerprints else {}))

    def _vouches_for(self, record: dict[str, Any]) -> bool:
        return all(self._fingerprints.values()) and record.get("candidates", {}) == self._fingerprints


def point_key(point: Point) -> str:
    return json.dumps(point, sort_keys=True, default=str)


def _is_same(now: Any, saved: Any, tolerance: float) -> bool:
    if isinstance(now, float) and isinstance(saved, float):
        return math.isclose(now, saved, rel_tol=tolerance)
    return now == saved


def _with_objectives(row: Row) -> Row:
    """A row that has no objective is from a leader who seeks revenue alone."""
    revenues = (name for name in row if name.rpartition(".")[2] == "revenue")
    return {name.removesuffix("revenue") + "objective": row[name] for name in revenues} | row
