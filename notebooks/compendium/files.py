"""Write a file whole or not at all, so that make never takes half of one for finished."""

import os
from pathlib import Path


def write(path: Path, content: str | bytes) -> None:
    """Write beside `path`, then rename over it. Folders are made as needed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
