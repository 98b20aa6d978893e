"""A table's bytes, from a plain file or from a zip or gzip archive. Other formats are refused by name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

from appliance.errors import InputError
from appliance.storage.readers.base import reading

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

MAX_UNPACKED_BYTES = 4 * 10**9  # A night from Mind Monitor takes about 3 GB.

_EXPORT = "Export it as EDF, BDF or CSV."
_OTHER_FORMATS = {
    rb"0 {7}.{160}(\d\d\.\d\d\.\d\d){2}|\xffBIOSEMI|XDF:": "a packed EDF, BDF or XDF file. Unpack it.",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar": "a bzip2, xz, 7z, RAR or tar archive. Unpack it.",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV.",
    rb"(\xef\xbb\xbf)?Brain ?Vision (Data Exchange|Core)": f"a BrainVision file. {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB or EEGLAB file. {_EXPORT}",
    rb"GDF \d\.\d\d": f"a GDF file. {_EXPORT}",
    rb"\0\0\0\x64\0\0\0\x1f": f"a FIF file. {_EXPORT}",
    rb"\x89HDF": f"an HDF5 or NWB file. {_EXPORT}",
    rb"\x93NUMPY": f"a NumPy file. {_EXPORT}",
    rb"PAR1\x15": f"a Parquet file. {_EXPORT}",
    rb"RIFF.{4}WAVE|fLaC|OggS": f"a sound file. {_EXPORT}",
}
_BY_SUFFIX = {".eeg": "BrainVision or Nihon Kohden", ".fdt": "EEGLAB", ".cnt": "Neuroscan or ANT"}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """An archive is unpacked as it is read, so it needs no room on the card."""
    with reading(path), path.open("rb") as file:
        if not (mark := file.peek(4)[:4]).startswith((b"PK\x03\x04", b"\x1f\x8b")):
            yield file
            return
        import gzip  # These take a megabyte, which plain files need not pay.
        import zipfile
        import zlib

        try:
            archive = zipfile.ZipFile(file) if mark.startswith(b"PK") else None
            with archive.open(_only_table(path, archive)) if archive else gzip.open(file) as unpacked:
                yield cast(IO[bytes], unpacked)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise InputError(f"{path} is a damaged archive or spreadsheet. Copy it again.") from error


def check_unpacked_size(path: Path, size: int) -> None:
    """A plain file may have any size."""
    if size > max(MAX_UNPACKED_BYTES, path.stat().st_size):
        raise InputError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES / 1e9:g} GB. Unpack it first.")


def check_format(path: Path, start: bytes, is_text: bool) -> None:
    for mark, verdict in _OTHER_FORMATS.items():
        if re.match(mark, start, re.S):
            raise InputError(f"{path} is {verdict}")
    if not is_text:
        maker = _BY_SUFFIX.get(path.suffix.lower())
        raise InputError(f"{path} is {f'a file of {maker}' if maker else 'of no known format'}. {_EXPORT}")


def _only_table(path: Path, archive: "ZipFile") -> "ZipInfo":
    if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        raise InputError(f"{path} is a spreadsheet. Save it as CSV.")
    # macOS adds hidden files to an archive.
    files = [each for each in archive.infolist() if not re.search(r"(^|/)(\.[^/]*)?$", each.filename)]
    if len(files) != 1:
        raise InputError(f"{path} holds {len(files)} files. Unpack it, and give the one table.")
    # Python unpacks all but stored (0) and deflated (8) files with no bound on memory.
    if files[0].flag_bits & 1 or files[0].compress_type not in (0, 8):
        raise InputError(f"{path} has a password or an unusual compression. Unpack it first.")
    check_unpacked_size(path, files[0].file_size)
    return files[0]
