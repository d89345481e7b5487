"""The one place where files are opened, unpacked and decoded."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from stackopt.errors import InputError
from stackopt.io import limits, pickles
from stackopt.text import escaped, printable

_CHUNK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXPORTS = {
    **dict.fromkeys((".rds", ".rda", ".rdata"), "In R, save the ties with write.csv."),
    **dict.fromkeys((".##h", ".##d"), "In UCINET, export the network as a DL file."),
    ".gephi": "In Gephi, export the graph as GEXF or GraphML.",
}


@dataclass
class Source:
    """A file's unpacked bytes. Readers add to `notices` what they drop or assume."""

    name: str
    data: bytes
    suffix: str
    encoding: str | None = None
    notices: list[str] = field(default_factory=list)

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(printable(f"{self.name}{'' if line is None else f', line {line}'}: {escaped(text)}"))

    def note(self, text: str) -> None:
        self.notices.append(printable(f"{PurePath(self.name).name}: {escaped(text)}"))

    @property
    def names_its_columns(self) -> bool:
        return self.suffix in (".dta", ".parquet")

    @cached_property
    def head(self) -> bytes:
        """The start of the text in lower case, by which a format is known. A binary table has none."""
        return b"" if self.suffix == ".xlsx" or self.names_its_columns else self.utf8()[:4096].lstrip().lower()

    def utf8(self) -> bytes:
        """The text as UTF-8, with no byte-order mark and with \\n ending each line."""
        return self._text

    @cached_property
    def _text(self) -> bytes:
        data = self.data.removeprefix(codecs.BOM_UTF8)
        if self.encoding or not data.isascii() or b"\0" in data[:200]:
            data = self._decoded(data).lstrip("\ufeff").encode()
        if b"\0" in data:
            raise self.error("this is not text, nor a binary format that stackopt reads. Save it as CSV.")
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data.removesuffix(b"\x1a")

    def _decoded(self, data: bytes) -> str:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), self.encoding)
        even, odd = data[:200:2].count(0), data[1:200:2].count(0)
        if encoding is None and max(even, odd) > len(data[:200]) / 4:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        if encoding is None:
            try:
                return data.decode()
            except UnicodeDecodeError:
                if (mended := _with_stray_bytes(data)) is not None:
                    self.note("some bytes are not UTF-8, and were read as Windows-1252.")
                    return mended
                declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?![uU][tT][fF])[\w-]+)", data)
                encoding = declared[1].decode() if declared else "cp1252"
                if not declared:
                    self.note("not UTF-8, so read as Windows-1252. If names look wrong, set `encoding`.")
        try:
            return data.decode(encoding)
        except LookupError:
            raise self.error(f"the encoding {encoding!r} is unknown. Use a name such as 'cp1250'.") from None
        except UnicodeError:
            raise self.error(f"this is not text in {encoding}. Save it as UTF-8, or set `encoding`.") from None


def _with_stray_bytes(data: bytes) -> str | None:
    """UTF-8 into which some Windows text was pasted, or None if the file is not mostly UTF-8."""
    text = data.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall("[\xa0-\u017f]", text)) < strays:
        return None
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def read_bytes(path: Any) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file name must be text or a path, not {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check("BYTES", size, str(path))
            return file.read() if size else _drain(file, None, str(path))
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"The file {path} cannot be read: {error.strerror}.") from None


def open_source(path: Any, data: bytes | None = None, encoding: str | None = None) -> Source:
    """Read a file, or take its bytes, and remove one layer of gzip or zip."""
    data = read_bytes(path) if data is None else data
    if not isinstance(encoding, str | None):
        raise InputError(f"encoding must be a name such as 'cp1250', not {encoding!r}.")
    name, inner = str(path), PurePath(path).name.lower()
    try:
        if data.startswith(b"\x1f\x8b"):
            data, inner = _drain(gzip.GzipFile(fileobj=io.BytesIO(data)), len(data), name), inner.removesuffix(".gz")
        elif data.startswith(b"PK\x03\x04") and not _container_suffix(data, name):
            data, inner = _only_member(data, name)
        suffix = PurePath(inner).suffix
        if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
            suffix = _container_suffix(data, name) if data.startswith(b"PK") else ""
            if not suffix:
                raise InputError(f"{name} is an archive inside an archive. Unpack it first.")
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{name} is a damaged, encrypted or unusual archive ({error}). Unpack it first.") from None
    pickles.refuse(name, inner, data)
    if suffix in (".tar", ".tgz", ".bz2", ".xz", ".7z", ".rar"):
        raise InputError(f"{name} is a {suffix} archive. Unpack it first: only gzip and zip are read.")
    if suffix in _EXPORTS:
        raise InputError(f"{name} is a {suffix} file, which only its own program reads. {_EXPORTS[suffix]}")
    return Source(name, data, _table_suffix(data) or suffix, encoding)


def _table_suffix(data: bytes) -> str:
    """Stata and Parquet mark their files. Text can start with PAR1 too, but holds no zero byte."""
    if data.startswith(b"PAR1") and b"\0" in data:
        return ".parquet"
    return ".dta" if data.startswith(b"<stata_dta>") else ""


def _container_suffix(data: bytes, name: str) -> str:
    """Workbooks and NumPy archives are zip files too, and stay packed for their own readers."""
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    limits.check_unpacked(sum(member.file_size for member in members), len(data), name)
    names = [member.filename for member in members]
    return ".xlsx" if "xl/workbook.xml" in names else ".npz" if all(n.endswith(".npy") for n in names) else ""


def _only_member(data: bytes, name: str) -> tuple[bytes, str]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [n for n in archive.namelist() if not n.endswith(("/", ".DS_Store")) and not n.startswith("__MACOSX/")]
    if len(names) != 1:
        raise InputError(f"{name} holds {len(names)} files ({', '.join(names[:5])}). Unpack the one that you need.")
    return _drain(archive.open(names[0]), len(data), name), names[0].lower()


def _drain(stream: Any, packed: int | None, name: str) -> bytes:
    buffer = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        buffer.write(chunk)
        limits.check_unpacked(buffer.tell(), packed or buffer.tell(), name)
    return buffer.getvalue()
