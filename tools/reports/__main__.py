"""`python -m tools.reports` writes reports/ from what `make reports` has executed into build/."""

import sys
from pathlib import Path

from . import ReportError
from .site import build

if __name__ == "__main__":
    try:
        count = build(Path.cwd())
    except ReportError as error:
        sys.exit(f"The reports were not written:\n{error}")
    print(f"Wrote {count} pages. Open reports/index.html.")
