"""A reader written from docs/format.md alone, to show that the page is enough.

It decodes from start to end, and asserts wherever the page says how the bytes must look.
"""

from .commit import read_commit
from .container import File, WalkPart
from .directory import read_directory
from .extension import read_walks

__all__ = ["File", "WalkPart", "read_commit", "read_directory", "read_walks"]
