"""The Python examples of the users' pages, each run as it stands there."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
# The example on etcd.md needs a server at etcd's own port, which no test may take.
PAGES = [ROOT / "README.md", *(page for page in ROOT.glob("docs/*.md") if page.name != "etcd.md")]
EXAMPLES = {
    f"{page.name}-{number}": code
    for page in sorted(PAGES)
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
}
assert "README.md-0" in EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_ends_well_and_warns_of_nothing(name, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(EXAMPLES[name])
