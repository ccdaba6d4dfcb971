"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The README is the home page, its table of pages is the menu, and linked examples are downloads.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_config(config):
    rows = re.findall(r"(?m)^\| (\w*) ?\| \[([^\]:]+)[^\]]*\]\(docs/([^)#]+\.md)\)", _readme())
    config.nav = [{"Home": "index.md"}]
    for part, title, page in rows:
        if part:
            config.nav.append({part: (pages := [])})
        pages.append({title: page})


def on_files(files, config):
    for path in sorted(ROOT.glob("examples/**/*")):
        if path.suffix in (".py", ".ipynb"):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "index.md":
        return _readme().replace("](docs/", "](")
    return markdown.replace("](../README.md", "](index.md").replace("](../examples/", "](examples/")


def _readme():
    return (ROOT / "README.md").read_text(encoding="utf-8")
