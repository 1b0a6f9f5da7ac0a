"""The manual's web service, under a real gunicorn with four workers."""

import contextlib
import http.client
import http.server
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from support import DEADLINE, eventually, until_waiting

from taketurns import RateLimiter, Semaphore

MANUAL = Path(__file__).parents[3] / "docs" / "rates.md"
RATE, CAP, WORKERS = 20, 2, 4


class Upstream(http.server.ThreadingHTTPServer):
    """Notes when each call arrives, and how many are then under way. Answers while `is_open`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.arrivals, self.under_way, self.most_at_once = [], set(), 0
        self.is_open, self.guard = threading.Event(), threading.Lock()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        upstream = self.server
        with upstream.guard:
            upstream.arrivals.append(time.monotonic())
            upstream.under_way.add(self)
            upstream.most_at_once = max(upstream.most_at_once, len(upstream.under_way))
        upstream.is_open.wait()
        upstream.under_way.discard(self)
        # Its caller may have been killed.
        with contextlib.suppress(OSError):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"answer")

    def log_message(self, *_):
        pass


@pytest.fixture
def upstream():
    with Upstream() as server:
        (thread := threading.Thread(target=server.serve_forever, args=[0.01])).start()
        yield server
        server.is_open.set()
        server.shutdown()
        thread.join()


@pytest.fixture
def service(upstream, tmp_path):
    """Gunicorn's master process, and its port."""
    recipe = MANUAL.read_text().split("## A rate and a cap")[1].split("```")[1]
    (tmp_path / "service.py").write_text(recipe.removeprefix("python"))
    environment = {
        **os.environ,
        "UPSTREAM": f"http://127.0.0.1:{upstream.server_port}",
        "no_proxy": "*",
    }
    with socket.create_server(("127.0.0.1", 0)) as listener:
        options = [f"--workers={WORKERS}", f"--bind=fd://{listener.fileno()}", "--timeout=0"]
        master = subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *options, "--no-control-socket", "service:app"],
            cwd=tmp_path,
            env=environment,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
        port = listener.getsockname()[1]
    yield master, port
    os.killpg(master.pid, signal.SIGKILL)
    master.wait()


@contextlib.contextmanager
def customers(port, upstream):
    """More callers than workers, each asking again at once. Gives what each request came to."""
    outcomes, ended = [], threading.Event()

    def ask():
        while not ended.is_set():
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE)
            try:
                connection.request("GET", "/")
                outcomes.append(connection.getresponse().read())
            except OSError as error:
                outcomes.append(error)
            finally:
                connection.close()

    threads = [threading.Thread(target=ask) for _ in range(2 * WORKERS)]
    for thread in threads:
        thread.start()
    try:
        yield outcomes
    finally:
        ended.set()
        upstream.is_open.set()
        for thread in threads:
            thread.join()


def test_four_workers_keep_a_rate_and_a_cap_through_a_kill_and_a_reload(service, upstream):
    master, port = service
    cap = Semaphore("upstream.cap")

    def pids(*roles):
        status = cap.status()
        return {user["pid"] for role in roles for user in status[role]}

    def until_the_cap_is_full():
        eventually(lambda: len(upstream.under_way) == CAP)
        until_waiting(cap, WORKERS - CAP)

    def serve(count):
        upstream.is_open.set()
        count += len(upstream.arrivals)
        eventually(lambda: len(upstream.arrivals) >= count)

    def has_only_new_workers():
        seen.update(pids("holders", "waiters"))
        return len(seen - old) >= WORKERS

    with customers(port, upstream) as outcomes:
        until_the_cap_is_full()
        upstream.under_way.clear()
        for holder in pids("holders"):
            os.kill(holder, signal.SIGKILL)
        until_the_cap_is_full()
        old, seen = pids("holders", "waiters"), set()
        serve(15)
        master.send_signal(signal.SIGHUP)
        eventually(has_only_new_workers)
        serve(15)

    assert upstream.most_at_once == CAP
    assert sum(outcome != b"answer" for outcome in outcomes) == CAP, outcomes
    assert (cap.status()["deaths"], RateLimiter("upstream.rate").rate) == (CAP, RATE)
    # Of the calls that arrive in a span, up to `CAP` may have been granted before it.
    for first, began in enumerate(upstream.arrivals):
        for count, ended in enumerate(upstream.arrivals[first:], start=1):
            assert count <= CAP + 1 + RATE * (ended - began)
