"""A download cache that several accounts share. Each file is fetched once, however many ask.

install -d -m 2770 -g researchers /srv/cache    # once, with a group that they all belong to
python download_once.py /srv/cache URL...
"""

import hashlib
import shutil
import sys
import urllib.request
from pathlib import Path

import taketurns


def fetch(cache: Path, url: str) -> Path:
    """The cached copy of `url`. Downloads of other files go on meanwhile."""
    file = cache / hashlib.sha256(url.encode()).hexdigest()
    if file.exists():
        return file
    # One lock for each key, whose file goes with its last user.
    lock = taketurns.Lock(file.with_suffix(".lock"), mode=0o660, label=file.name, transient=True)
    with lock.turn(timeout=3600) as turn:
        partial = file.with_suffix(".partial")
        # It may be another account's, which this one could not write.
        partial.unlink(missing_ok=True)
        if turn.recovered:
            turn.mark_repaired()
        if not file.exists():
            with urllib.request.urlopen(url) as source, partial.open("xb") as target:
                shutil.copyfileobj(source, target)
            partial.chmod(0o640)
            partial.rename(file)
    return file


if __name__ == "__main__":
    for url in sys.argv[2:]:
        print(fetch(Path(sys.argv[1]), url))
