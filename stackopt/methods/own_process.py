"""A method run in a process of its own, which can be ended at the time limit or on Ctrl-C.

Nothing interrupts a factorization, or the building of a large model, from inside the process.
"""

import inspect
import math
import os
import pickle
import subprocess
import sys
import time
from dataclasses import replace
from importlib.machinery import ModuleSpec

from stackopt.core.form import Form
from stackopt.core.solution import Solution
from stackopt.errors import SolverError, StackoptError
from stackopt.methods import own_process_start, registry
from stackopt.methods.declarations import METHODS
from stackopt.methods.finish import finish
from stackopt.methods.interface import TIME_LIMIT, Answer, Settings

# The method is told to stop at this share of the time, so that it can still hand over its best answer.
_OWN_SHARE = 0.85


def run(form: Form, method: str, settings: Settings) -> Solution:
    started, labels = time.perf_counter(), form.users.labels
    # A label of the researcher's own class might not unpickle there.
    is_plain = isinstance(labels, range) or all(type(label) in (int, str) for label in labels)
    sent = form if is_plain else replace(form, users=replace(form.users, labels=range(form.users.size)))
    sent = replace(sent, group_names=())
    request = pickle.dumps(
        (sent, method, replace(settings, memory=None), time.time() + _OWN_SHARE * settings.remaining)
    )
    try:
        finished = subprocess.run(
            _command(),
            input=pickle.dumps(_imports()) + request,
            stdout=subprocess.PIPE,
            stderr=None if settings.verbose else subprocess.DEVNULL,
            env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
            timeout=None if settings.deadline == math.inf else settings.remaining,
        )
    except subprocess.TimeoutExpired:
        raise SolverError(f"It {TIME_LIMIT} with no answer.") from None
    if finished.returncode:
        raise SolverError(f"Its process ended with the code {finished.returncode}, perhaps out of memory.")
    answer = pickle.loads(finished.stdout.lstrip(b" "))
    if isinstance(answer, StackoptError):
        raise answer
    return finish(form, answer, method, settings, started)


def serve(form: Form, method: str, settings: Settings, ends_at: float) -> Answer | StackoptError:
    """The other process's work: the method's answer or its error."""
    try:
        deadline = time.perf_counter() + ends_at - time.time()
        return registry.answer(form, METHODS[method], replace(settings, deadline=deadline))
    except StackoptError as error:
        return error


def _command() -> list[str]:
    # -P keeps the working folder off the import path.
    inherited = {"-E": sys.flags.ignore_environment, "-s": sys.flags.no_user_site, "-B": sys.dont_write_bytecode}
    return [sys.executable, "-P", *filter(inherited.get, inherited), "-c", inspect.getsource(own_process_start)]


def _imports() -> tuple[list[str], dict[str, str]]:
    """The import path, without the entries that Python ignores, and the folder that holds each loaded package."""
    homes = {}
    for name, module in sys.modules.copy().items():
        # A static look-up does not wake a lazy module.
        spec = None if "." in name else inspect.getattr_static(module, "__spec__", None)
        if isinstance(spec, ModuleSpec) and spec.has_location and spec.origin and spec.name == name:
            folder = os.path.dirname(spec.origin)
            homes[name] = folder if spec.submodule_search_locations is None else os.path.dirname(folder)
    return [str(entry) for entry in sys.path if isinstance(entry, str)], homes
