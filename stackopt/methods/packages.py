"""The packages that the general solvers need, and what to do when one is missing or broken."""

import platform
import sys
from importlib import import_module
from types import ModuleType

from stackopt.errors import SolverError
from stackopt.methods import interrupts

_NEEDED = {
    "stackopt.methods.qp": ("clarabel", "cvxpy"),
    "stackopt.methods.bilevel": ("pyomo",),
    "stackopt.methods.bilevel.kkt": ("cyipopt",),
    "stackopt.methods.bilevel.uncertain.local": ("cyipopt",),
    "stackopt.methods.bilevel.uncertain.branching": ("pyscipopt",),
    "stackopt.methods.bilevel.branching": ("pyscipopt",),
}
_WHEEL = "`pip install cyipopt-wheels==1.7.0.dev0`"
_CONDA = "`conda install -c conda-forge cyipopt`"
_BUILD = "install a C compiler, pkg-config and Ipopt with its headers, and then run `pip install cyipopt`"
# Where cyipopt-wheels has a wheel, given CPython up to 3.13.
_WHEELS = {("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "arm64"), ("win32", "AMD64")}


def load(module: str) -> ModuleType:
    """A module of stackopt. Raises SolverError, with the fix, if a package that it needs cannot be used."""
    if module in sys.modules:
        return import_module(module)
    with interrupts.kept():
        for package in (package for start, needed in _NEEDED.items() if module.startswith(start) for package in needed):
            if trouble := trouble_with(package):
                raise SolverError(f"This method needs {package}, which {trouble}")
        return import_module(module)


def trouble_with(package: str) -> str:
    """Why the package cannot be used and what to do about it, or nothing if it loads."""
    try:
        # An uninstall may leave an empty folder, which imports.
        if getattr(import_module(package), "__file__", None):
            return ""
    except Exception as error:  # a build for another system or another NumPy may raise anything
        if not (isinstance(error, ModuleNotFoundError) and error.name == package):
            names = "cyipopt cyipopt-wheels" if package == "cyipopt" else package
            return (
                f"is installed but fails to load ({type(error).__name__}: {' '.join(str(error).split())}). "
                f"Remove it with `pip uninstall {names}`. {_how_to_install(package)}"
            )
    return f"is missing. {_how_to_install(package)}"


def _how_to_install(package: str) -> str:
    if package != "cyipopt":
        return f"Run `pip install {package}`."
    if sys.platform == "linux" and platform.libc_ver()[0] != "glibc":
        return f"Neither PyPI nor conda-forge has a build for musl, so {_BUILD}."
    is_known_python = sys.implementation.name == "cpython" and sys.version_info < (3, 14)
    if is_known_python and (sys.platform, platform.machine()) in _WHEELS:
        return f"Run {_WHEEL} or {_CONDA}."
    return f"It has no wheel for this Python and system. Run {_CONDA}, or {_BUILD}."
