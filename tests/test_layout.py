"""Imports point down the list of folders, and neither files nor folders import each other in a circle.

A name that is used through a re-export counts as an import of the file that defines it. The files of one folder can
be free of circles among themselves while the folder as a whole is in one, so each import also counts between the two
neighbours that hold its ends.
"""

import collections
import graphlib
import itertools
import re

import pytest
from conftest import ROOT

USE = re.compile(r"^\s*(pub(?:\([^)]*\))? )?use ([^;]+);", re.M)
PATH = re.compile(r"(?<![\w$:.])[a-z_]\w*(?:::\w+)+")
STRING_OR_COMMENT = re.compile(r"""r(#*)".*?"\1|'(?:\\.|[^\\'])'|"(?:\\.|[^\\"])*"|//[^\n]*""", re.S)
MOST_FILES = 15


def layers():
    """Each folder's row in the manual's table."""
    section = (ROOT / "docs/architecture.md").read_text().split("\n## ")[0]
    rows = [re.findall(r"`(\w+)", line.split("|")[1]) for line in section.splitlines() if line.startswith("| `")]
    return {name: number for number, names in enumerate(rows) for name in names}


def names_of(tree):
    """The path behind each name that a `use` brings in, as pairs."""
    prefixes = [""]
    for text, mark in re.findall(r"\s*([^{},]*)([{},]|$)", tree):
        path, _, alias = (prefixes[-1] + text.strip()).partition(" as ")
        if mark == "{":
            prefixes.append(path)
        elif text.strip():
            path = path.removesuffix("::self")
            yield alias or path.split("::")[-1], path
        if mark == "}":
            prefixes.pop()


class Crate:
    """The imports among the files of a crate, which are given as a mapping from their paths to their text."""

    def __init__(self, files):
        self.code = {}
        for path, text in files.items():
            parts = tuple(path.removesuffix(".rs").split("/"))
            if "tests" not in parts:
                module = parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts
                self.code[module] = STRING_OR_COMMENT.sub("", text.split("#[cfg(test)]\nmod tests {")[0])
        self.names = {
            module: dict(name for _, tree in USE.findall(code) for name in names_of(tree))
            for module, code in self.code.items()
        }
        self.imports = {module: self.imports_of(module) for module in self.code}

    def definer(self, module, path):
        """The module that defines what `path` names in `module`, seen through re-exports; None for another crate."""
        first, *rest = path.split("::")
        imported = self.names[module].get(first, first)
        if first in ("crate", "flowseal"):
            at = ("cli",) if first == "crate" and module[:1] == ("cli",) else ()
        elif first in ("self", "super") or (*module, first) in self.code:
            at, rest = module, [first, *rest]
        elif imported.split("::")[0] != first:
            return self.definer(module, "::".join([imported, *rest]))
        else:
            return None
        for index, name in enumerate(rest):
            if name in ("self", "super"):
                at = at[:-1] if name == "super" else at
            elif (*at, name) in self.code:
                at = (*at, name)
            elif name in self.names.get(at, {}):
                return self.definer(at, "::".join(rest[index:]))
            else:
                break
        return at

    def imports_of(self, module):
        code = self.code[module]
        found = {self.definer(module, path) for path in PATH.findall(USE.sub("", code))}
        for is_export, tree in USE.findall(code):
            for _, path in names_of(tree):
                other = self.definer(module, path)
                # A folder that offers what its own files define does not depend on them.
                is_offer = is_export and other is not None and other[: len(module)] == module
                # To name a module is not yet to use what its mod.rs defines.
                is_module = other is not None and other[-1:] == (path.split("::")[-1],)
                if not is_offer and not is_module:
                    found.add(other)
        return found - {None, module}

    def circles(self):
        """For each folder with a circle among its files and folders, the imports that make one."""
        graphs = collections.defaultdict(lambda: collections.defaultdict(dict))
        for user, imports in sorted(self.imports.items()):
            for used in sorted(imports):
                ends = (*user, "mod.rs"), (*used, "mod.rs")
                depth = next(at for at, (ours, theirs) in enumerate(zip(*ends, strict=False)) if ours != theirs)
                reason = f"{'/'.join(user)} imports {'/'.join(used)}"
                graphs["/".join(user[:depth])][ends[0][depth]].setdefault(ends[1][depth], reason)
        found = {}
        for folder, graph in graphs.items():
            try:
                graphlib.TopologicalSorter(graph).prepare()
            except graphlib.CycleError as error:
                circle = error.args[1][::-1]
                found[folder] = [graph[user][used] for user, used in itertools.pairwise(circle)]
        return found


SOURCE = ROOT / "src"
CRATE = Crate({file.relative_to(SOURCE).as_posix(): file.read_text() for file in SOURCE.rglob("*.rs")})


def test_nothing_imports_itself_in_a_circle():
    assert ("source", "chunks") in CRATE.imports["source", "capture"]
    lines = [f"in src/{folder}: {'; '.join(reasons)}" for folder, reasons in CRATE.circles().items()]
    assert not lines, "\n".join(lines)


def test_imports_point_down_the_list():
    rows = layers()
    folders = {(user[0], used[0]) for user, imports in CRATE.imports.items() for used in imports if user and used}
    assert [(user, used) for user, used in folders if rows[used] < rows[user]] == []


def test_no_folder_has_too_many_files_side_by_side():
    counts = collections.Counter(file.parent.relative_to(ROOT).as_posix() for file in SOURCE.rglob("*.rs"))
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


@pytest.mark.parametrize(
    "way_back",
    [
        "use super::inner::Low;",
        "use crate::a::{inner::{low::{Low, Other}, self}, more};",
        "use super::inner::Renamed as Again;",
        "pub use super::inner::Low;",
        "use super::inner;\nfn f() { inner::Low::new() }",
        "impl crate::a::inner::Low {}",
    ],
)
def test_a_circle_through_a_folder_is_found_however_it_is_spelt(way_back):
    files = {
        "lib.rs": "",
        "a/mod.rs": "",
        "a/inner/mod.rs": "pub use low::{Low, Other as Renamed};",
        "a/inner/low.rs": "",
        "a/inner/high.rs": "use crate::a::middle::Middle;",
    }
    assert Crate({**files, "a/middle.rs": f"// {way_back.splitlines()[-1]}"}).circles() == {}
    found = Crate({**files, "a/middle.rs": way_back}).circles()
    assert sorted(found["a"]) == ["a/inner/high imports a/middle", "a/middle imports a/inner/low"]


def test_the_manual_names_files_that_exist():
    named = re.findall(r"`(\w+/[\w/]*(?:\.rs)?)`", (ROOT / "docs/architecture.md").read_text())
    assert len(named) > 20
    assert [path for path in named if not any((top / path).exists() for top in [SOURCE, ROOT])] == []
