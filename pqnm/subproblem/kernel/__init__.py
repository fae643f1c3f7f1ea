"""The compiled route to the direction (8). `docs/kernel.md` derives it."""
