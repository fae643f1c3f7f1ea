"""Pieces of the formulas that terms and sets display. Only a formula's outermost + and - have
spaces around them, so that a multiple of it knows to add brackets."""

import re
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np

_SPECIAL = {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim"} | {c: "\\" + c for c in "#$%&_{}"}


def number(value: float) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", f"{value + 0:g}")
    return re.sub(r"^(-?)1\\cdot", r"\1", text).replace("inf", r"\infty")


def symbol(letter: str, k: str, data: Any) -> str:
    """The number, if the data are all one number, and otherwise the letter."""
    return number(np.min(data)) if np.min(data) == np.max(data) else f"{letter}_{{{k}}}"


def linear(k: str, q: Any) -> tuple[float, str]:
    """qᵀx, as a factor and what it multiplies."""
    if q.min() == q.max():
        return q.min(), r"\mathbf{1}^\top x"
    return 1, rf"q_{{{k}}}^\top x"


def total(pairs: Sequence[tuple[float, str]], constant: float = 0.0, plain: bool = False) -> str:
    """constant + Σ factor·text, as one would write it: in LaTeX, or `plain` as in Python."""
    show = "{:g}".format if plain else number
    times = " * " if plain else r"\,"
    parts = []
    for factor, text in pairs:
        needs_brackets = factor != 1 and re.search(" [+-] |^-", text)
        if needs_brackets:
            tight = text.replace(" + ", "+").replace(" - ", "-")
            text = rf"\left({tight}\right)"
        if abs(factor) != 1:
            text = show(abs(factor)) + times + text
        parts.append((factor, text))
    parts.append((constant, show(abs(constant))))
    signed = [f"- {text}" if factor < 0 else f"+ {text}" for factor, text in parts if factor]
    formula = " ".join(signed).removeprefix("+ ").replace("+ -", "- ")
    return re.sub("^- ", "-", formula) or "0"


def words(text: str) -> str:
    """Text as it was typed. Renderers differ on escapes inside \\text, so they stand outside."""
    pieces = filter(None, re.split(r"([\\^~#$%&_{}])", text))
    return "".join(_SPECIAL.get(piece, rf"\text{{{piece}}}") for piece in pieces)


def lettered(k: str, count: int) -> list[str]:
    """A subscript for each of several parts: 1a, 1b, …, 1z, 1aa, 1bb, …"""
    if count == 1:
        return [k]
    subscripts = []
    for j in range(count):
        rounds, place = divmod(j, len(ascii_lowercase))
        subscripts.append(k + ascii_lowercase[place] * (1 + rounds))
    return subscripts
