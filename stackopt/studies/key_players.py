"""The users, or the sets of users, whose removal costs most."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from stackopt.errors import InputError
from stackopt.games import values
from stackopt.games.game import Game
from stackopt.games.values import PerUser
from stackopt.methods import Settings
from stackopt.numerics.arrays import Array
from stackopt.problem import Problem
from stackopt.progress import Meter, shown
from stackopt.studies.removal import Loss, OfObjective, OfParticipation


def key_players(
    subject: Game | Problem,
    count: int = 10,
    size: int = 1,
    *,
    rewards: PerUser = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The `count` sets of `size` users whose removal costs most, in a table with the columns users, loss and proved.

    A removed user takes no part, and so is paid nothing. On a game the loss is in total participation, at these
    `rewards` (default 0). On a problem it is in the objective, once the leader has adapted, and is infinite if the
    limits can no longer be met. A row is `proved` if its loss is exact, and bounds show that no set outside the table
    loses more. `tol` is for each solve, and `time_limit` for the whole search. `progress` shows a bar, by default only
    in a terminal or a notebook.

    >>> import stackopt as so
    >>> star = so.NetworkGame([[0, 0.5, 0.5], [0.5, 0, 0], [0.5, 0, 0]], a=1, b=1)
    >>> key_players(star, count=1).round(4).values.tolist()
    [[(0,), 1.2857, True]]
    """
    if not isinstance(subject, Game | Problem):
        raise InputError(f"key_players needs a game or a Problem, not {type(subject).__name__}.")
    game, settings = (
        subject.game if isinstance(subject, Problem) else subject,
        Settings.checked(tol, time_limit, False, None),
    )
    game._users.require_certain("key_players")
    count, size = values.whole(count, "count", at_least=1), values.whole(size, "size", at_least=1)
    if size > len(game.labels):
        raise InputError(f"size is {size}, but there are only {len(game.labels):,} users.")
    losses: OfObjective | OfParticipation
    if isinstance(subject, Game):
        losses = OfParticipation(
            game._users, values.per_user(0 if rewards is None else rewards, game.labels, "rewards")
        )
    elif rewards is None:
        losses = OfObjective(subject._form, settings)
    else:
        raise InputError("On a problem the leader chooses the rewards. Leave `rewards` out, or pass problem.game.")
    with shown("removals", progress) as meter:
        found, rival = _search(losses, count, size, settings, meter)
    rows = [
        (
            tuple(game.labels[user] for user in sorted(removed)),
            loss.value,
            loss.is_exact and loss.value + losses.slack >= rival,
        )
        for removed, loss in found
    ]
    return pd.DataFrame(rows, columns=["users", "loss", "proved"]).astype({"loss": float, "proved": bool})


def _search(
    losses: OfObjective | OfParticipation, count: int, size: int, settings: Settings, meter: Meter
) -> tuple[list[tuple[list[int], Loss]], float]:
    """The sets of the highest losses, and the most that any other can lose. Each step refines the highest bound."""
    sets = _by_bound(losses.bounds, losses.guesses, size)
    waiting: list[tuple[float, int, list[int]]] = []  # bounded, but not solved
    solved: list[tuple[list[int], Loss]] = []
    (bound, following), order = next(sets), itertools.count()
    while True:
        unseen, highest = bound + losses.excess if following else -math.inf, -waiting[0][0] if waiting else -math.inf
        solved.sort(key=lambda one: -one[1].value if one[1].value == one[1].value else math.inf)
        # Where the solves are not proved, their gaps stay whatever is solved next.
        is_done = len(solved) >= count and max(unseen, highest) <= solved[count - 1][1].most + losses.slack
        if is_done or not (following or waiting) or (settings.expired and solved):
            listed = [one for one in solved[:count] if one[1].value == one[1].value]
            return listed, max([unseen, highest, *(loss.most for _, loss in solved[len(listed) :])])
        # The table is filled first, so that a search which runs out of time has something to show.
        if waiting and (highest >= unseen or len(solved) < count):
            removed = heapq.heappop(waiting)[2]
            solved.append((removed, losses.solved(removed)))
        else:
            if (loss := losses.bounded(following)).is_exact:
                solved.append((following, loss))
            else:
                heapq.heappush(waiting, (-min(loss.most, unseen), next(order), following))
            bound, following = next(sets, (-math.inf, []))
        meter.advance()


def _by_bound(bounds: Array, guesses: Array, size: int) -> Iterator[tuple[float, list[int]]]:
    """Every set with the sum of its bounds, the highest first. Among infinite ones the guesses decide."""
    order = np.lexsort((-guesses, -bounds))

    def entry(places: tuple[int, ...]) -> tuple[float, float, tuple[int, ...]]:
        chosen = order[list(places)]
        return -float(bounds[chosen].sum()), -float(guesses[chosen].sum()), places

    heap, seen = [entry(tuple(range(size)))], set()
    while heap:
        negated, _, places = heapq.heappop(heap)
        yield -negated, order[list(places)].tolist()
        for index, place in enumerate(places):
            moved = (*places[:index], place + 1, *places[index + 1 :])
            if place + 1 < (*places, order.size)[index + 1] and moved not in seen:
                seen.add(moved)
                heapq.heappush(heap, entry(moved))
