"""Figures saved as publishers ask for them."""

import os
from pathlib import Path
from typing import Any

import matplotlib

from stackopt.errors import InputError
from stackopt.io.destination import check_destination, write_whole

SUFFIXES = (".png", ".pdf", ".svg", ".eps")
# Matplotlib's default is Type 3, which the checks of IEEE and ACM reject. Type 42 is TrueType.
_FONTS: dict[Any, int] = {"pdf.fonttype": 42, "ps.fonttype": 42}
_DPI = 200


def save(figure: Any, path: str | os.PathLike[str], **options: Any) -> None:
    """Save a figure, or that of some axes, whole or not at all, and with no Type 3 fonts.

    The file's suffix is .pdf, .eps, .svg or .png. `options` go to Matplotlib's `savefig`.
    """
    page = getattr(figure, "figure", None)
    if not hasattr(page, "savefig") or not isinstance(path, str | os.PathLike):
        raise InputError('save needs a Matplotlib figure or axes and a file name, as in save(ax, "figure.pdf").')
    check_destination(target := Path(path).expanduser(), SUFFIXES)
    with matplotlib.rc_context(_FONTS):
        write_whole(target, lambda draft: page.savefig(draft, **{"dpi": _DPI, **options}))  # type: ignore[union-attr]
