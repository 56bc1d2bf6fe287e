"""MkDocs hooks. Formulas become MathML when the site is built, so that it needs no scripts."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension
from markdown.preprocessors import Preprocessor

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Browsers would space the bar of a ket and the stops of "h.c." like a plus sign.
_TIGHT = re.compile(r"<mo(?=[^>]*>&#x000(7C|2E);)")
_CODE = re.compile(r"^```(?s:.*?)^```|^(>>> .*(?:\n.+)*)", re.MULTILINE)


class _Examples(Preprocessor):
    """The `>>>` of an example in a docstring would begin three quotations."""

    def run(self, lines):
        def fenced(match):
            return f"```pycon\n{match[1]}\n```" if match[1] else match[0]

        return _CODE.sub(fenced, "\n".join(lines)).split("\n")


class _PlainText(Extension):
    """In pages and docstrings, <H> is an expectation value and not a tag, and >>> is a prompt."""

    def extendMarkdown(self, md):
        md.preprocessors.deregister("html_block")
        md.inlinePatterns.deregister("html")
        md.preprocessors.register(_Examples(md), "examples", 100)  # before fences are read


def on_config(config):
    config.markdown_extensions.append(_PlainText())


def on_page_markdown(markdown, **_):
    """GitHub shows a block in the language `math` as a formula."""
    return re.sub(r"^```math\n(.*?)^```$", r"$$\n\1$$", markdown, flags=re.DOTALL | re.MULTILINE)


def on_page_content(content, **_):
    def mathml(match):
        tag, latex = match.groups()
        formula = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        if "\\" in formula:
            raise ValueError(f"this formula has a command that cannot be typeset: {latex}")
        formula = _TIGHT.sub(r'<mo lspace="0" rspace="0"', formula)
        return f'<{tag} class="formula">{formula}</{tag}>'

    return _FORMULA.sub(mathml, content)
