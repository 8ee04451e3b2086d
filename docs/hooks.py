"""MkDocs hooks: the reference pages follow from the public names, so that none can be forgotten."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

import dispdask as dd

_REFERENCE = {
    "functions": ("Functions", dd),
    "plot": ("Plots", dd.plot),
    "synthetic": ("Synthetic records", dd.synthetic),
}
_PREAMBLE = "The examples assume `import dispdask as dd`, `import numpy as np` and `import xarray as xr`."


def on_config(config):
    docs, listed = Path(config.docs_dir), str(config.nav)
    pages = sorted(path.relative_to(docs).as_posix() for path in docs.rglob("*.md"))
    if more := [page for page in pages if f"'{page}'" not in listed]:
        config.nav.append({"More": more})


def on_files(files, config):
    for page, (title, module) in _REFERENCE.items():
        members = [getattr(module, name) for name in module.__all__]
        blocks = [f"::: {each.__module__}.{each.__name__}" for each in members if callable(each)]
        content = "\n\n".join([f"# {title}", f"These are names of `{module.__name__}`. {_PREAMBLE}", *blocks])
        files.append(File.generated(config, f"reference/{page}.md", content=content))


def on_page_markdown(markdown, page, **_):
    """A link to a file of the checkout that the site does not hold becomes its path."""

    def rewritten(link):
        path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.file.src_uri), link[2]))
        return link[0] if path.startswith("docs/") else f"{link[1]} (`{path}`)"

    return re.sub(r"\[([^\]]+)\]\((\.\./[^)]+)\)", rewritten, markdown)
