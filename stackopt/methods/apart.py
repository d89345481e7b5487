"""A method run in a process of its own, which can be ended at the time limit or on Ctrl-C.

Nothing interrupts a factorization, or the building of a large model, from inside the process.
"""

import math
import os
import pickle
import subprocess
import sys
import time
from dataclasses import replace

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.errors import SolverError, StackoptError
from stackopt.methods import registry
from stackopt.methods.finish import finish
from stackopt.methods.interface import TIME_LIMIT, Settings

# The method is told to stop at this share of the time, so that it can still hand over its best answer.
_OWN_SHARE = 0.85


def run(form: Form, method: str, settings: Settings) -> Solution:
    started, labels = time.perf_counter(), form.users.labels
    # A label of the researcher's own class might not unpickle there.
    is_plain = isinstance(labels, range) or all(type(label) in (int, str) for label in labels)
    sent = form if is_plain else replace(form, users=replace(form.users, labels=range(form.users.size)))
    sent = replace(sent, group_names=())
    request = pickle.dumps((sent, method, replace(settings, memory={}), time.time() + _OWN_SHARE * settings.remaining))
    try:
        finished = subprocess.run(
            [sys.executable, "-c", f"from {__name__} import serve; serve()"],
            input=request,
            stdout=subprocess.PIPE,
            stderr=None if settings.verbose else subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            timeout=None if settings.deadline == math.inf else settings.remaining,
        )
    except subprocess.TimeoutExpired:
        raise SolverError(f"It {TIME_LIMIT} with no answer.") from None
    if finished.returncode:
        raise SolverError(f"Its process ended with the code {finished.returncode}, perhaps out of memory.")
    answer = pickle.loads(finished.stdout)
    if isinstance(answer, StackoptError):
        raise answer
    return finish(form, answer, method, settings, started)


def serve() -> None:
    """The other process: read a request, and write the method's answer or its error."""
    form, method, settings, ends_at = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as reply:
        os.dup2(2, 1)  # the solvers' logs must stay out of the reply
        settings = replace(settings, deadline=time.perf_counter() + ends_at - time.time())
        try:
            pickle.dump(registry.answer(form, method, settings), reply)
        except StackoptError as error:
            pickle.dump(error, reply)
