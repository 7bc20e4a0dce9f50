"""A directory of files as one table."""

import re
from pathlib import Path

from .commit import read_commit
from .container import File


def read_directory(directory: Path) -> list[File]:
    """The files that hold its rows, in order."""
    names = [path.name for path in directory.iterdir() if path.suffix.lower() == ".walk"]
    files = {name: File((directory / name).read_bytes()) for name in names if name[0] != "."}
    commit = read_commit(directory)
    entries = {entry.path: entry for entry in commit.files} if commit else {}

    def drop(others: list[tuple[str, int, int]]) -> None:
        for old, size, checksum in others:
            if old in files and (len(files[old].data), files[old].checksum) == (size, checksum):
                del files[old]

    if commit:
        removed = [(path, size, checksum) for path, size, _, checksum in commit.removed]
        written = [file for write in commit.writes for file in write]
        drop([file for file in removed + written if file[0] not in entries])
    for name in sorted((name for name in files if is_a("merged", name)), reverse=True):
        drop(files[name].replaces if name in files and name not in entries else [])

    def place(name: str) -> tuple[bool, bool, int, str, str]:
        entry = entries.get(name)
        sorts_as = entry.sorts_as if entry and entry.sorts_as else name
        arrived = entry.arrived if entry else commit.number + 1 if commit else 0
        is_part = is_a("part", sorts_as)
        return not is_a("merged", sorts_as), is_part, arrived if is_part else 0, sorts_as, name

    return [files[name] for name in sorted(files, key=place)]


def is_a(kind: str, name: str) -> bool:
    return re.fullmatch(kind + r"-\d{10}\.walk", name) is not None
