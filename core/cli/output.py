"""Results go to standard output, progress to standard error, and users' text stays text."""

import json
import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_HEARTBEAT = 8  # seconds of silence before saying that work goes on
_BAR = 20  # characters


def printable(text: object) -> str:
    """With control characters spelled out, so that a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def complain(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def show(figures: Mapping[str, Any], as_json: bool, lines: Iterable[str]) -> None:
    """One JSON object, or the lines for a person."""
    print(json.dumps(figures) if as_json else "\n".join(map(printable, lines)))


def labelled(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{label:<12} {text}" for label, text in rows]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    cells = [list(header), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


class _Progress(logging.Handler):
    """A line for each message. On a terminal, those that tell the share `done` redraw one bar."""

    def __init__(self) -> None:
        super().__init__()
        self.began = self.spoke = time.monotonic()
        self._redraws = sys.stderr.isatty()
        self._done, self._bar = 0.0, ""

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if (done := getattr(record, "done", None)) is not None:
            self._done = max(self._done, min(done, 1.0))
            text = f"[{'#' * round(_BAR * self._done):.<{_BAR}}] {text}"
            if self._redraws:
                self._bar = text
                self._draw()
                return
        self.close_bar()
        prefix = "warning:" if record.levelno >= logging.WARNING else self._stamp()
        print(prefix, text, file=sys.stderr, flush=True)

    def _stamp(self) -> str:
        self.spoke = time.monotonic()
        return f"[{self.spoke - self.began:6.1f} s]"

    def _draw(self) -> None:
        width = shutil.get_terminal_size().columns - 1
        line = f"{self._stamp()} {self._bar}"[:width].ljust(width)
        print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def close_bar(self) -> None:
        if self._bar:
            self._bar = ""
            print(file=sys.stderr, flush=True)

    def beat(self) -> None:
        """Keep the bar's clock running, or break a long silence."""
        assert self.lock is not None
        with self.lock:
            if self._bar:
                self._draw()
        if time.monotonic() > self.spoke + _HEARTBEAT:
            logging.getLogger("shotcert").info("still working")


@contextmanager
def progress(quiet: bool = False) -> Iterator[None]:
    """Show the library's log while a command works. Warnings show even when quiet."""
    log, handler, done = logging.getLogger("shotcert"), _Progress(), threading.Event()

    def beat() -> None:
        while not done.wait(1):
            handler.beat()

    level = log.level
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        log.removeHandler(handler)
        handler.close_bar()
        log.setLevel(level)
