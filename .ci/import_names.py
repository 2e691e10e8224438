"""A MkDocs hook. The API reference finds packages by folder name, which core/ does not have."""

import sys
import tempfile
from pathlib import Path

_names = tempfile.TemporaryDirectory()
Path(_names.name, "shotcert").symlink_to(Path(__file__).resolve().parents[1] / "core")


def on_startup(**_):
    sys.path.insert(0, _names.name)
