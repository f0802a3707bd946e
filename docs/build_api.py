"""Build the API reference with pdoc: `python docs/build_api.py FOLDER`. Any warning fails it."""

import inspect
import re
import sys
import warnings
from inspect import formatannotation
from pathlib import Path

from numpy.typing import ArrayLike
from pdoc import doc, render

import cotree
from cotree_core.model.surface import SurfaceLike

FRONT_DOOR = ["cotree", "cotree.formats", "cotree.loops", "cotree.separators"]
_FIRST = ["Map", "Update", "Summary", "Surface", "Loop", "Client", "RemoteMap", "Mirror"]
#: Their pages have only what the front door lacks.
PACKAGES = ["cotree_core", "cotree_client", "cotree_server"]
#: Of the classes with behaviour, only these are made by their constructors.
_MADE_BY_USERS = (cotree.Map, cotree.Client, cotree.AsyncClient)
_COMMENTED_FIELD = re.compile(r"((?:^ *#: .*\n)+) *(?:self\.)?(\w+)", re.MULTILINE)


def _short_annotation(annotation: object, *_: object) -> str:
    """Name the aliases that Python would spell out over several lines."""
    text = formatannotation(annotation)
    for name, alias in ("ArrayLike", ArrayLike), ("SurfaceLike", SurfaceLike):
        members = formatannotation(alias).removeprefix("Union[").removesuffix("]")
        text = text.replace(f"Union[{members}]", name).replace(members, name)
    text = re.sub(r"numpy\.ndarray\[.*?numpy\.dtype\[numpy\.(\w+)\]\]", r"NDArray[\1]", text)
    return text.replace("collections.abc.", "").replace("NoneType", "None")


def _field_comments(cls: type) -> dict[str, str]:
    """The `#:` comments of a class's fields, which pdoc does not read."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("cotree")]
    return {
        name: re.sub(r" *#: ", "", comment)
        for base in ours
        for comment, name in _COMMENTED_FIELD.findall(inspect.getsource(base))
    }


def _complete(cls: doc.Class) -> None:
    """Show what a class inherits from private bases as its own, and describe its fields."""
    comments = _field_comments(cls.obj)
    for name, member in cls.members.items():
        if name in comments:
            member.docstring = comments[name]
        elif member.docstring.startswith("Alias for field number"):
            member.docstring = ""
    cls.own_members = [
        member
        for name, member in cls.members.items()
        if member.taken_from[0].startswith("cotree")
        and (name != "__init__" or cls.obj in _MADE_BY_USERS)
    ]
    cls.inherited_members = {}


def _pages() -> dict[str, doc.Module]:
    pages = {name: doc.Module.from_name(name) for name in FRONT_DOOR + PACKAGES}
    offered = [getattr(cotree, name) for name in cotree.__all__]
    for name, page in pages.items():
        for member in list(page.members):
            if name in PACKAGES and getattr(page.obj, member) in offered:
                del page.members[member]
        for cls in page.classes:
            _complete(cls)
    door = pages["cotree"]
    door.members = {name: door.members[name] for name in _FIRST} | door.members
    door.own_members = list(door.members.values())
    return pages


def build(folder: Path) -> None:
    warnings.filterwarnings("error", category=UserWarning)
    warnings.filterwarnings("error", module="pdoc")
    # pdoc has no option for this. It formats parameters through `inspect`.
    inspect.formatannotation = doc.formatannotation = _short_annotation
    render.configure(docformat="google", show_source=False)
    pages = _pages()
    files = {
        f"{name.replace('.', '/')}.html": render.html_module(page, pages)
        for name, page in pages.items()
    }
    files |= {"index.html": render.html_index(pages), "search.js": render.search_index(pages)}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
