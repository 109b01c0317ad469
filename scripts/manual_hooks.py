"""What MkDocs adds to the manual: the commands' help, and equations that need no script to show."""

import html
import re

import typer
from latex2mathml.converter import convert

from malariafit.cli import app

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def command_reference() -> str:
    group = typer.main.get_command(app)
    top = group.make_context("malariafit", [], resilient_parsing=True, terminal_width=88)
    sections = []
    for name, command in sorted(group.commands.items()):
        context = command.make_context(name, [], parent=top, resilient_parsing=True)
        sections.append(f"## {name}\n\n```text\n{command.get_help(context)}\n```")
    return "\n\n".join(sections)


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub("<!-- every command -->", lambda _: command_reference(), markdown)


def on_page_content(page_html: str, **_: object) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        latex = html.unescape(found[2])
        return f"<p>{convert(latex, display='block')}</p>" if found[1] == "div" else convert(latex)

    return _EQUATION.sub(as_mathml, page_html)
