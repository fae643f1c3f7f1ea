"""Turn the executed notebooks, the figures and the docs into web pages that need no network."""


class ReportError(Exception):
    """A page would be broken: a dead link, an image with no alt text, a bad formula."""
