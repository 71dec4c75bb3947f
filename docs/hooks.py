"""MkDocs hooks. The site mirrors the repository, so that one set of links serves both.

The plugin markdown-exec runs the examples. These hooks give each page an empty folder to run
them in, and expand the page's markers, which docs/contributing.md describes.
"""

from __future__ import annotations

import base64
import html
import os
import posixpath
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"\[([^\]]*)\]\(([^)#:\s]+)(?:#[^)]*)?\)")
SAVED = re.compile(r"^```(\w+)\n# (\S+\.\w+)\n(.*?)^```", re.M | re.S)
EXECUTED = re.compile(r'^```(sh|python) exec="on"$', re.M)
MARKER = re.compile(r"^<!-- (figure|display|listing): (\S+) ?(.*?) -->$", re.M)
NEEDS = re.compile(r"^<!-- needs: (\S+) -->$", re.M)
#: Lines of output that depend on the speed of the machine and on its cache.
PROGRESS = re.compile(r"(Compiling the solvers .*|[\w :]+fits: [\d,]+ of .* left)\n")
NO_OUTPUT = re.compile(
    r'<div class="[^"]*highlight"[^>]*><pre[^>]*><span></span><code>\s*</code>.*?</div>'
)

_folders: list[tempfile.TemporaryDirectory[str]] = []


def _target(page: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, the pages, and the files that they link to."""
    pages = ["README.md", *(p.relative_to(ROOT).as_posix() for p in ROOT.glob("docs/**/*.md"))]
    linked = {
        _target(page, found[2])
        for page in pages
        for found in LINK.finditer((ROOT / page).read_text(encoding="utf-8"))
    }
    own = {name for name in {*pages, *linked, *config.extra_css} if (ROOT / name).is_file()}
    return Files(
        [file for file in files if file.src_dir != config.docs_dir]
        + [File(name, str(ROOT), config.site_dir, False) for name in own]
    )


def _reason_to_skip(markdown: str, name: str) -> str | None:
    """Why this page's examples are not run. In CI a missing program is no excuse."""
    if not re.search(os.environ.get("ONLY", ""), name):
        return "this build ran only those of other pages"
    missing = [program for program in NEEDS.findall(markdown) if not shutil.which(program)]
    return f"they need {missing[0]}" if missing and not os.environ.get("CI") else None


def _with_examples(markdown: str, name: str) -> str:
    """The page with its files saved, and its examples set to run beside them."""
    _folders.append(tempfile.TemporaryDirectory(prefix="simstudy-docs-"))
    folder = Path(_folders[-1].name)
    for _, file, text in SAVED.findall(markdown):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text, encoding="utf-8")
    common = f'exec="on" session="{name}" workdir="{folder.as_posix()}" width="96"'

    def marker(found: re.Match[str]) -> str:
        kind, what, caption = found.groups()
        if kind == "display":
            return f'```python {common} html="on"\nprint({what}._repr_html_())\n```'
        return f'<img src="{(folder / what).as_posix()}" alt="{html.escape(caption)}" data-made>'

    markdown = EXECUTED.sub(rf'```\1 {common} source="above" result="text"', markdown)
    return MARKER.sub(marker, markdown)


def on_pre_build(config: MkDocsConfig) -> None:
    """Let the examples find the command ``simstudy`` of the Python that builds the site."""
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Expand a page's markers. A site cannot list a folder, so a link to one becomes its text."""
    name = page.file.src_uri

    def link(found: re.Match[str]) -> str:
        return found[1] if (ROOT / _target(name, found[2])).is_dir() else found[0]

    def listing(found: re.Match[str]) -> str:
        if found[1] != "listing":
            return found[0]
        return runpy.run_path(str(ROOT / "docs/listings.py"))["LISTINGS"][found[2]]()

    markdown = MARKER.sub(listing, LINK.sub(link, markdown))
    if EXECUTED.search(markdown):
        if reason := _reason_to_skip(markdown, name):
            markdown = EXECUTED.sub(r"```\1", markdown)
            markdown += f"\n\n*The examples on this page were not run, because {reason}.*\n"
        else:
            markdown = _with_examples(markdown, name)
    return SAVED.sub(r'```\1 title="\2"\n\3```', markdown)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Put the examples' figures into the page, tidy their output, and delete their folder."""

    def embedded(found: re.Match[str]) -> str:
        if not Path(found[1]).is_file():
            raise PluginError(f"{page.file.src_uri}: no example drew {found[1]}")
        data = base64.b64encode(Path(found[1]).read_bytes()).decode()
        return f'<img src="data:image/png;base64,{data}" alt="{found[2]}">'

    content = re.sub(r'<img src="([^"]+)" alt="([^"]*)" data-made>', embedded, content)
    while _folders:
        with _folders.pop() as folder:
            content = content.replace(folder + os.sep, "")
        content = NO_OUTPUT.sub("", PROGRESS.sub("", content))
    return content
