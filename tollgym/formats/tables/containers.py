"""Files, wherever they lie: in a folder, gzipped, in a zip archive, or as a workbook's sheets."""

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from tollgym.support.errors import InputError, require

MAX_FILE_BYTES = 200_000_000

_SUMO = (
    "Export its edges as a table with the header from,to,length (m),speed (m/s),lanes, or start "
    "from OpenStreetMap"
)
_OSM = "Convert it with osm2gmns, or with OSMnx's graph_from_xml and save_graphml"
# How a file starts: what it is, and the way to convert it.
_NOT_READ = {
    rb"SQLite format 3": (
        "an SQLite database",
        "Export an AequilibraE project with project.network.export_to_gmns(folder), and the tables "
        "of any other as CSV",
    ),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", "Save it as .xlsx or CSV"),
    rb"\x00\x00\x27\x0a": ("a shapefile", "Export its attribute table as CSV, with from and to"),
    rb"PAR1": ("a Parquet table", "Save it as CSV"),
    rb"7z\xbc\xaf|Rar!|BZh\d1AY|\xfd7zXZ|.{257}ustar": ("an archive other than zip", "Unpack it"),
    rb".{4}\n\tOSMHeader": ("OpenStreetMap data", _OSM),
    rb"\W*<.*<osm[\s>]|\W*<osm[\s>]": ("OpenStreetMap data", _OSM),
    rb"\W*<(.*<)?net[\s>]": ("a SUMO network", _SUMO),
    rb"\W*<(.*<)?(!DOCTYPE )?network[\s>]": (
        "a MATSim network",
        "Read it with matsim-tools, and save its links as CSV with from,to,free_flow_time,capacity",
    ),
    rb'\W*\{.*"FeatureCollection"': ("GeoJSON", "Export its properties as CSV, with from and to"),
}
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError, KeyError)


@dataclass(frozen=True)
class File:
    """`path` is what messages call it, and may lead into an archive."""

    path: Path
    open: Callable[[], IO[bytes]]

    @property
    def name(self) -> Path:
        """Its name once it is unpacked."""
        return Path(re.sub(r"(?i)\.gz$", "", self.path.name) or "file")

    def unpacked(self) -> bytes:
        """Its bytes."""
        data = self._limited(self.open)
        if data.startswith(b"\x1f\x8b"):
            data = self._limited(partial(gzip.open, io.BytesIO(data)))  # type: ignore[arg-type]
        return data

    def read(self) -> bytes:
        """Its bytes, unless they are of a kind that holds no table."""
        data = self.unpacked()
        for start, (kind, advice) in _NOT_READ.items():
            if re.match(start, data[:4000], re.DOTALL):
                raise InputError(f"{self.path} is {kind}, which tollgym does not read. {advice}")
        return data

    def _limited(self, opener: Callable[[], IO[bytes]]) -> bytes:
        try:
            with opener() as stream:
                chunks, size = [], 0
                while size <= MAX_FILE_BYTES and (chunk := stream.read(1 << 24)):
                    chunks.append(chunk)
                    size += len(chunk)
        except _DAMAGE as error:
            cause = (
                getattr(error, "strerror", None) or f"it is damaged, cut off or locked ({error})"
            )
            raise InputError(f"{self.path} cannot be read: {cause}") from None
        _check_size(self.path, size)
        return b"".join(chunks)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is too large: unpacked, a file is limited to {MAX_FILE_BYTES / 1e6:.0f} MB. "
            "Drop unused columns, or merge zones"
        )


def on_disk(path: Path) -> File:
    """A file of the file system."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    return File(path, lambda: path.open("rb"))


def is_container(file: File) -> bool:
    """Whether its name says that it holds other files."""
    return file.name.suffix.lower() in (".zip", ".xlsx", ".xlsm")


def contents(file: File) -> list[File]:
    """The members of an archive, or a workbook's sheets as CSV; or else the file itself."""
    if not is_container(file):
        return [file]
    data = file.read()
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE:
        raise InputError(f"{file.path} is cut off, or is no workbook or zip archive") from None
    members = [info for info in archive.infolist() if not info.is_dir()]
    if file.name.suffix.lower() == ".zip":
        return [
            File(file.path / info.filename.lstrip("/"), partial(archive.open, info))
            for info in members
            if "__MACOSX" not in info.filename
        ]
    _check_size(file.path, sum(info.file_size for info in members))
    sheets = _sheets(file.path, data)
    names = [file.path] if len(sheets) == 1 else [file.path / f"{name}.csv" for name in sheets]
    return [
        Sheet(path, partial(io.BytesIO, own))
        for path, own in zip(names, sheets.values(), strict=True)
    ]


class Sheet(File):
    """A workbook's sheet, as CSV whose numbers have decimal points."""

    @property
    def name(self) -> Path:
        return Path(self.path.name).with_suffix(".csv")


def _sheets(path: Path, data: bytes) -> dict[str, bytes]:
    openpyxl, sheets = require("openpyxl", "formats"), {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions
            spending = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
                for values in (True, False)
            ]
            for values, formulas in zip(
                *(recorder.worksheets for recorder in spending), strict=True
            ):
                values.reset_dimensions()  # some writers state them wrongly
                formulas.reset_dimensions()
                text = io.StringIO()
                for row, written in zip(values.values, formulas.values, strict=True):
                    # A formula that was never calculated must not pass for a blank.
                    cells = [
                        own if cell is None else cell
                        for cell, own in zip(row, written, strict=True)
                    ]
                    csv.writer(text).writerow(cells)
                    _check_size(path, text.tell())
                if text.getvalue().strip(',\r\n"'):
                    sheets[values.title] = _padded(text.getvalue()).encode()
    except InputError:
        raise
    except Exception as error:  # the library has no common base for them
        raise InputError(f"{path} is cut off, or is no workbook: {error!r:.80}") from None
    if not sheets:
        raise InputError(f"{path}: the workbook is empty")
    return sheets


def _padded(text: str) -> str:
    """A sheet's rows end at their last value, and a short row of CSV is a sign of damage."""
    rows, padded = list(csv.reader(io.StringIO(text))), io.StringIO()
    width = max(map(len, rows))
    csv.writer(padded).writerows(row + [""] * (width - len(row)) for row in rows)
    return padded.getvalue()
