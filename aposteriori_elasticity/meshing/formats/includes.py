"""The text of a deck, with each include statement replaced by the text of its file."""

import re
from pathlib import Path, PureWindowsPath

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.numbers import decoded, without_mark
from aposteriori_elasticity.runtime.limits import MAX_FILE_BYTES, checked_size

_MAX_FILES, _MAX_DEPTH = 1000, 50


class Includes:
    """Reads a deck's files, within limits on their number and their total size.

    Args:
        path: The main file.
        comment: The pattern of a comment, which is removed.
        include: The pattern of a statement that includes a file. Its first group is the name.
    """

    def __init__(self, path: Path, comment: re.Pattern[str], include: re.Pattern[str]) -> None:
        self._comment, self._include = comment, include
        self._open = [path]
        self._files = self._bytes = 0

    def text(self) -> str:
        """Return the text of the file that is being read. It starts with a line end."""
        self._files += 1
        self._bytes += checked_size(self._open[-1])
        if self._files > _MAX_FILES or self._bytes > MAX_FILE_BYTES or len(self._open) > _MAX_DEPTH:
            raise InputError("The deck includes too many files. Write the mesh into one file.")
        text = decoded(without_mark(self._open[-1].read_bytes()))
        text = self._comment.sub("", "\n" + text.replace("\r\n", "\n").replace("\r", "\n"))
        return self._include.sub(lambda match: self.included(match[1]), text)

    def included(self, name: str) -> str:
        """Return an included text. The file is sought beside the main one, then its includer."""
        name = "".join(line.strip() for line in name.splitlines()).strip(", ").strip("\"'")
        places = [
            f.parent / PureWindowsPath(name).as_posix() for f in (self._open[0], self._open[-1])
        ]
        if (path := next((place for place in places if place.exists()), None)) is None:
            raise InputError(f"It includes {name}, which is not there. Keep the files together.")
        if any(path.samefile(other) for other in self._open):
            raise InputError(f"{path.name} includes itself. Remove that statement.")
        self._open.append(path)
        text = self.text() if path.stat().st_size or not path.is_file() else ""
        self._open.pop()
        return text
