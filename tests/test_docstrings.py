"""Every public callable is documented, and every example in a docstring runs."""

import doctest
import importlib
import inspect
import operator
import re
from pathlib import Path

import pytest

import cotree

ROOT = Path(__file__).parents[1]
MODULES = [
    "cotree",
    "cotree_core",
    "cotree_core.formats",
    "cotree_core.loops",
    "cotree_core.separators",
    "cotree_client",
    "cotree_server",
]
#: With the plain values. Only Cotree makes the other classes.
MADE_BY_USERS = {"Map", "Client", "AsyncClient"}
#: The functions of these modules, and the methods of `Map`, must also give their cost.
ALGORITHMS = ("cotree_core.loops.", "cotree_core.separators.", "cotree_core.formats.")


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("cotree")]
    for name in sorted({name for base in ours for name in vars(base)}):
        found = getattr(cls, name, None)
        is_public = name[0] != "_" or (name == "__init__" and cls.__name__ in MADE_BY_USERS)
        is_field = name in getattr(cls, "_fields", ())
        if is_public and not is_field and (inspect.isroutine(found) or isinstance(found, property)):
            yield name, found


def public_callables():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__ if module is not cotree else ():
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                yield path, value
            if inspect.isclass(value):
                yield from ((f"{path}.{member}", found) for member, found in members(value))


def faults(path, value):
    text = inspect.cleandoc(value.__doc__ or "")
    # A dataclass or a named tuple without a docstring is given its signature as one.
    if not text or re.match(r"\w+\(.*\)$", text):
        yield "has no docstring"
    elif twin := re.match(r"As `([\w.]+)`", text):
        if not operator.attrgetter(twin[1])(cotree).__doc__:
            yield f"refers to {twin[1]}, which has no docstring"
    elif callable(value) and not inspect.isclass(value):
        section = re.search(r"^Args:\n((?: .*\n?)+)", text, re.MULTILINE)
        listed = re.findall(r"^ {4}\**(\w+):", section[1] if section else "", re.MULTILINE)
        taken = [name for name in inspect.signature(value).parameters if name != "self"]
        if sorted(listed) != sorted(taken):
            yield f"takes {taken}, but its Args are {listed}"
        is_algorithm = path.startswith(ALGORITHMS) and path.count(".") == 2
        if (is_algorithm or re.match(r"cotree_core\.Map\.[a-z]", path)) and "Cost:" not in text:
            yield "gives no cost"


def test_every_public_callable_is_documented():
    found = dict(public_callables())
    assert {"cotree_core.Map.flip_edge", "cotree_client.RemoteMap.handles"} <= found.keys()
    lacking = [f"{path} {fault}" for path, value in found.items() for fault in faults(path, value)]
    assert not lacking, "\n".join(lacking)


def examples():
    for path in sorted(ROOT.glob("*/cotree*/**/*.py")):
        room, *parts = path.relative_to(ROOT).with_suffix("").parts
        if room in ("core", "server", "client", "protos") and b">>> " in path.read_bytes():
            module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
            yield from (test for test in doctest.DocTestFinder().find(module) if test.examples)


@pytest.fixture(scope="module")
def address():
    with cotree.embedded() as served:
        yield served


@pytest.fixture
def client(address):
    with cotree.Client(address) as connected:
        yield connected
        for info in connected.list_maps():
            connected.delete(info.name)


@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_an_example_runs(example, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs["cotree"] = cotree
    if any("client." in line.source for line in example.examples):
        example.globs["client"] = request.getfixturevalue("client")
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
