#!/usr/bin/env python3
"""Checks that imports point one way.

- The library's top modules import only those before them in LAYERS.
- In any crate, the modules of one folder form no circle. They may use what the folder's own mod.rs
  defines; a name that it only passes on counts as its source's.
- In the library, only `sys` names `libc`, `rustix` or `std::os`.
- In the command line, only `sys` names `libc`, `rustix` or a platform.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LIBRARY = ROOT / "crates/taketurns/src"
LAYERS = """
    tuning debug sys error format file host engine wait gate catalogue data
    signalling file_lock jobs jobserver any_lock
""".split()  # noqa: SIM905

Module = tuple[str, ...]


def code_of(file: Path) -> str:
    """The file without its comments and its unit tests."""
    return re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]\nmod ")[0])


def flatten(tree: str) -> Iterator[Module]:
    """The paths in `a::{b, c::{d, e}}`."""
    while inner := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        paths = [inner[1] + part.strip() for part in inner[2].split(",") if part.strip()]
        tree = tree[: inner.start()] + ",".join(paths) + tree[inner.end() :]
    for path in filter(str.strip, tree.split(",")):
        yield tuple(part for part in path.split()[0].split("::") if part != "self")


class Crate:
    def __init__(self, source: Path) -> None:
        self.code: dict[Module, str] = {}
        for file in source.rglob("*.rs"):
            parts = file.relative_to(source).with_suffix("").parts
            self.code[parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts] = code_of(file)

    def paths(self, module: Module) -> Iterator[Module]:
        """Everything of this crate that `module` names, from the crate's root."""
        code = self.code[module]
        trees = re.findall(r"\buse ([^;]+);", code)
        trees += re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse [^;]+;", "", code))
        for path in (path for tree in trees for path in flatten(tree)):
            ups = path.count("super")
            if path[:1] == ("crate",):
                yield path[1:]
            elif ups or (*module, *path[:1]) in self.code:
                yield module[: len(module) - ups] + path[ups:]

    def home(self, path: Module) -> Module:
        """The module that defines `path`, or is it."""
        module = next(path[:end] for end in range(len(path), -1, -1) if path[:end] in self.code)
        name = path[len(module) :][:1]
        for passed_on in self.paths(module) if name else ():
            is_child = passed_on[: len(module) + 1] in self.code and passed_on[:-1] != module
            if passed_on[-1:] == name and passed_on[: len(module)] == module and is_child:
                return self.home(passed_on)
        return module

    def folders(self) -> dict[Module, dict[str, set[str]]]:
        """For each folder, which of its modules import which."""
        graphs: dict[Module, dict[str, set[str]]] = {}
        for module in self.code:
            for target in map(self.home, self.paths(module)):
                for depth, (mine, theirs) in enumerate(zip(module, target, strict=False)):
                    if mine != theirs:
                        graphs.setdefault(module[:depth], {}).setdefault(mine, set()).add(theirs)
                        break
        return graphs


def faults() -> Iterator[str]:
    for source in sorted([*ROOT.glob("crates/*/src"), *ROOT.glob("checks/*/src")]):
        for folder, graph in Crate(source).folders().items():
            try:
                TopologicalSorter(graph).prepare()
            except CycleError as circle:
                where = source.joinpath(*folder).relative_to(ROOT)
                yield f"{where}: {' imports '.join(reversed(circle.args[1]))}"

    library = Crate(LIBRARY)
    imports = library.folders()[()]
    for layer in sorted({module[0] for module in library.code if module}):
        if layer not in LAYERS:
            yield f"the library's `{layer}` is not among the layers in {Path(__file__).name}"
            continue
        for above in sorted(imports.get(layer, set()) - set(LAYERS[: LAYERS.index(layer)])):
            yield f"the library's `{layer}` imports `{above}`, which is above it"
    for module, code in library.code.items():
        if module[:1] != ("sys",) and (found := re.search(r"\b(libc|rustix|std::os)::", code)):
            yield f"the library's `{'::'.join(module)}` names {found[1]}, which belongs in `sys`"
    for module, code in Crate(ROOT / "crates/taketurns-cli/src").code.items():
        found = re.search(r"\b(libc::|rustix::|target_os|taketurns_portable)", code)
        if module[:1] != ("sys",) and found:
            yield f"the command line's `{'::'.join(module)}` names {found[1]} outside `sys`"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
