"""The example programs, and the manual's recipe as it stands there."""

import contextlib
import http.server
import os
import signal
import sqlite3
import sys
import threading
from pathlib import Path

import pytest
from support import DEADLINE, eventually, is_idle, kill, needs_root, until_waiting

from taketurns import Lock, Semaphore

EXAMPLES = Path(__file__).parents[1] / "examples"
MANUAL = Path(__file__).parents[3] / "docs" / "python.md"


def test_sixteen_processes_write_to_sqlite_without_an_error(script, tmp_path, monkeypatch):
    recipe = MANUAL.read_text().split("### Many writers of one SQLite")[1].split("```")[1]
    monkeypatch.chdir(tmp_path)
    text = f"""{recipe.removeprefix("python")}
database.execute("PRAGMA busy_timeout = 0")  # So any overlap of two writers is an error.
input("ready\\n")
for _ in range(50):
    record(["event"] * 20)
input("done\\n")
"""
    writers = [script(text) for _ in range(16)]
    for word in ["ready\n", "done\n"]:
        assert [it.stdout.readline() for it in writers] == [word] * 16
        for writer in writers:
            writer.stdin.write("\n")
    assert [it.wait(DEADLINE) for it in writers] == [0] * 16
    with contextlib.closing(sqlite3.connect("app.db")) as database:
        assert database.execute("SELECT count(*) FROM events").fetchone() == (16 * 50 * 20,)


@pytest.fixture
def server():
    """Answers a request with its path. The first is left waiting until the test ends."""
    requests, ended = [], threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            if len(requests) == 1:
                ended.wait()
                return
            self.send_response(200)
            self.end_headers()
            self.wfile.write(self.path.encode())

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        (thread := threading.Thread(target=server.serve_forever, args=[0.01])).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        ended.set()
        server.shutdown()
        thread.join()


@needs_root
def test_two_accounts_download_each_file_once(script, server, tmp_path, monkeypatch):
    def fetch(account, path):
        # The account may not be able to read the interpreter's files, so the imports come first.
        return script(f"""
import encodings.idna, os, pathlib, runpy
fetch = runpy.run_path({str(EXAMPLES / "download_once.py")!r})["fetch"]
os.setgroups([{group}]), os.setgid({account}), os.setuid({account}), os.umask(0o077)
print(fetch(pathlib.Path({str(cache)!r}), {address + path!r}).read_text())
""")

    monkeypatch.setenv("no_proxy", "*")
    (address, requests), cache = server, tmp_path / "cache"
    group, one, other = 61000, 61001, 61002
    cache.mkdir()
    os.chown(cache, 0, group)
    cache.chmod(0o2770)

    stuck = fetch(one, "/model")
    eventually(lambda: requests)
    (path,) = cache.glob("*.lock")
    waiters = []
    for account in [other, one, other]:
        waiters.append(fetch(account, "/model"))
        until_waiting(Lock(path, create=False), len(waiters))
    assert fetch(other, "/data").stdout.read() == "/data\n"
    kill(stuck)
    assert [it.stdout.read() for it in waiters] == ["/model\n"] * 3
    assert requests == ["/model", "/data", "/model"]
    assert [it.suffix for it in cache.iterdir()] == ["", ""]


def test_two_gpu_pickers_never_share_a_gpu(start, tmp_path):
    # Making a directory fails if another job has that GPU.
    job = """
    set -e; gpus=$(echo "$CUDA_VISIBLE_DEVICES" | tr , ' ')
    mkdir $gpus; echo $gpus; sleep 0.02; rmdir $gpus
    """
    counts = [2, 1, 4, 1, 3, 2]
    command = sys.executable, EXAMPLES / "gpu_picker.py", "4", *(f"{it}:{job}" for it in counts)
    for picker in [start(*command, cwd=tmp_path) for _ in range(2)]:
        given = [line.split() for line in picker.stdout]
        assert picker.wait(DEADLINE) == 0
        assert sorted(map(len, given)) == sorted(counts)
        assert set().union(*given) == set("0123")


def test_ctrl_c_ends_the_pickers_jobs_and_frees_its_gpus(script):
    picker = script(f"""
import os, runpy, signal, sys
os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.argv[1:] = "2", "2:sleep 0.2; echo in; sleep 600; true", "1:echo second"
runpy.run_path({str(EXAMPLES / "gpu_picker.py")!r}, run_name="__main__")
""")
    assert picker.stdout.readline() == "in\n"
    until_waiting(gpus := Semaphore("gpus"), 1)
    picker.send_signal(signal.SIGINT)
    # The pipe ends only when `sleep` has ended too.
    assert picker.stdout.read() == ""
    assert is_idle(gpus)
