"""The list of waveform files that onsetd has created. It deletes or rewrites no other files.

A file's name and age do not show who wrote it, because people copy files in and other programs use
the same names. The list is a text file. A line `+PATH` is added before a file is created, and a
line `-PATH` after it has been deleted.
"""

import logging
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from monitor.system.disk import write_atomically

logger = logging.getLogger(__name__)


class OwnFiles:
    """Our files in the folder `kind` of `data_dir`. Each method may raise OSError."""

    def __init__(self, data_dir: Path, kind: str) -> None:
        self._root, self._list = data_dir / kind, data_dir / f"{kind}.written"
        self._names: set[str] = set()
        self._must_rewrite = False

    def open(self, earlier: Iterable[Path]) -> None:
        """Load the list. Call this before any other method.

        If there is no list yet, it starts with `earlier`: the files written by a release of onsetd
        that kept no list.
        """
        try:
            lines = self._list.read_text(errors="replace").splitlines()
        except FileNotFoundError:
            lines = [f"+{self._name(file)}" for file in earlier]
        is_ours = {line[1:]: line.startswith("+") for line in lines}
        # Forget missing files, because whoever deleted one may put their own file in its place.
        self._names = {n for n, ours in is_ours.items() if ours and (self._root / n).is_file()}
        self._must_rewrite = True
        with suppress(OSError):  # A full disk must not keep files from being deleted.
            self._note("")

    def __contains__(self, file: Path) -> bool:
        return self._name(file) in self._names

    def claim(self, file: Path) -> None:
        """Add `file` to the list. Call this before creating the file."""
        self._note(f"+{self._name(file)}\n")
        self._names.add(self._name(file))

    def delete(self, file: Path, reason: str) -> None:
        file.unlink(missing_ok=True)
        logger.info("deleted %s: %s", file, reason)
        self._names.discard(self._name(file))
        with suppress(OSError):  # If this fails, the next rewrite of the list omits the file.
            self._note(f"-{self._name(file)}\n")

    def _note(self, line: str) -> None:
        if self._must_rewrite:
            write_atomically(self._list, "".join(f"+{n}\n" for n in sorted(self._names)).encode())
        self._must_rewrite = True  # In case only a part of the line is written.
        with self._list.open("a") as file:
            file.write(line)
        self._must_rewrite = False

    def _name(self, file: Path) -> str:
        return file.relative_to(self._root).as_posix()
