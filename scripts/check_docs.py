#!/usr/bin/env python3
"""Checks that links and mentions of pages lead somewhere, and that the users' pages stay short."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# For README.md and the pages directly under docs/, counted as `wc -w` counts.
WORD_BUDGET = 15_000

CODE_BLOCK = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
CODE_SPAN = re.compile(r"`[^`]*`")
HEADING = re.compile(r"^#+ (.*)", re.MULTILINE)
LINK = re.compile(r"\]\(([^)\s]+)\)")
# How source files, scripts and manifests name a page. With a host in front, it is somebody else's.
MENTION = re.compile(r"(?<![\w/])(?:/?\.\./)*(docs/[\w/-]+\.(?:md|svg))")


def tracked_files() -> list[Path]:
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    return [ROOT / name for name in listing.split("\0") if (ROOT / name).is_file()]


def prose(page: Path) -> str:
    return CODE_BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page: Path) -> set[str]:
    """The anchors that GitHub gives to the headings."""
    titles = HEADING.findall(prose(page))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def broken_links(page: Path) -> Iterator[str]:
    for link in LINK.findall(CODE_SPAN.sub("", prose(page))):
        if "://" in link:
            continue
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists():
            yield f"{link}: no such file"
        elif anchor and anchor not in anchors(target):
            yield f"{link}: no such heading"


def broken_mentions(source: Path) -> Iterator[str]:
    for name in MENTION.findall(source.read_text(encoding="utf-8", errors="replace")):
        if not (ROOT / name).exists():
            yield f"{name}: no such page"


def main() -> int:
    problems = []
    for path in tracked_files():
        found = list(broken_mentions(path))
        # Under src/, Markdown is for rustdoc, which checks its own links.
        if path.suffix == ".md" and "src" not in path.relative_to(ROOT).parts:
            found += broken_links(path)
        problems += [f"{path.relative_to(ROOT)}: {problem}" for problem in found]

    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    words = sum(len(page.read_text(encoding="utf-8").split()) for page in pages)
    print(f"The users' pages have {words:,} words, of under {WORD_BUDGET:,}.")
    if words >= WORD_BUDGET:
        problems.append("The users' pages are too long: move detail to docs/internals/.")

    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
