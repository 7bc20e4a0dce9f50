"""A directory of files as one table."""

import re
from pathlib import Path

from .container import File


def read_directory(directory: Path) -> list[File]:
    """The files that hold its rows, in order."""
    names = [path.name for path in directory.iterdir() if path.suffix.lower() == ".walk"]
    files = {name: File((directory / name).read_bytes()) for name in names if name[0] != "."}
    for name in sorted((name for name in files if is_a("merged", name)), reverse=True):
        for old, size, checksum in files[name].replaces if name in files else []:
            if old in files and (len(files[old].data), files[old].checksum) == (size, checksum):
                del files[old]
    order = sorted(files, key=lambda n: (not is_a("merged", n), is_a("part", n), n))
    return [files[name] for name in order]


def is_a(kind: str, name: str) -> bool:
    return re.fullmatch(kind + r"-\d{10}\.walk", name) is not None
