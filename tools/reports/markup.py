"""Markdown and code as HTML. Formulas become MathML, which browsers draw with no script."""

import re
from html import escape
from typing import Any

from markdown_it import MarkdownIt
from math_core import LatexError, LatexToMathML
from mdit_py_plugins.anchors.index import slugify
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import TextLexer, get_lexer_by_name
from pygments.util import ClassNotFound

from . import ReportError

__all__ = ["CODE_COLOURS", "code", "markdown", "slugify"]

CODE_COLOURS = HtmlFormatter(style="xcode").get_style_defs("pre.code")
_TAG = re.compile(r"\\tag\{([^{}]*)\}")
_MATH = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)


def formula(tex: str, options: dict[str, Any]) -> str:
    """One formula. Its number stands beside it, and stays in view when the formula scrolls."""
    tags = _TAG.findall(tex)
    number = f'<span class="number">({escape(tags[0])})</span>' if len(tags) == 1 else ""
    try:
        mathml = _MATH.convert_with_local_state(
            _TAG.sub("", tex) if number else tex, displaystyle=options["display_mode"]
        )
    except LatexError as error:
        raise ReportError(f"cannot typeset ${tex}$: {error}") from None
    return f'<span class="formula">{mathml}</span>{number}'


def code(source: str, language: str = "", _attributes: str = "") -> str:
    """A block of code, coloured where the language is known."""
    try:
        lexer = get_lexer_by_name(language)
    except ClassNotFound:
        lexer = TextLexer()
    return f'<pre class="code">{highlight(source, lexer, HtmlFormatter(nowrap=True))}</pre>'


_MARKDOWN = (
    MarkdownIt("commonmark", {"highlight": code})
    .enable(["table", "strikethrough"])
    .use(dollarmath_plugin, renderer=formula, double_inline=True, allow_labels=False)
)


def markdown(text: str) -> str:
    """GitHub's Markdown, with formulas between dollars."""
    return str(_MARKDOWN.render(text))
