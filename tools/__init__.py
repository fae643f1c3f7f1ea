"""The programs behind the Makefile. Run each from the project's root as `python -m tools.NAME`."""

import sys

# nbformat imports jsonschema, which spends over a second on this optional grammar of IRIs if it
# can import it. Notebooks have no IRIs to check, and `make figures` would pay 25 times.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
