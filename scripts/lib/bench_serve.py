"""Usage: bench_serve.py LAUNCHER MODEL ROWS.csv[.gz]

Times `serve` from the client's side, a row a request: one client alone, and then many with a reload among them.
"""

import csv
import gzip
import itertools
import json
import selectors
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable

ROWS, ALONE, TOGETHER, CLIENTS = 2_000, 20_000, 100_000, 32
DEADLINE_SECONDS = 60


def requests(path: str) -> list[bytes]:
    def value(text: str) -> object:
        try:
            return json.loads(text)
        except ValueError:
            return text

    with gzip.open(path, "rt") if path.endswith(".gz") else open(path) as file:
        rows = [
            {name: value(text) for name, text in row.items()} for row in itertools.islice(csv.DictReader(file), ROWS)
        ]
    head = b"POST /invocations HTTP/1.1\r\nHost: here\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
    return [head % len(body) + body for body in (json.dumps({"dataframe_records": [row]}).encode() for row in rows)]


def exchange(
    port: int, texts: list[bytes], clients: int, total: int, midway: Callable[[], None] = lambda: None
) -> tuple[list[float], dict[int, bytes]]:
    """Each client sends its next request when it has an answer. Gives the seconds of each, and the bodies by number."""
    numbers, seconds, bodies = iter(range(total)), [], {}
    waiting: dict[socket.socket, tuple[int, float, bytearray]] = {}
    selector = selectors.DefaultSelector()

    def end(client: socket.socket) -> None:
        selector.unregister(client)
        waiting.pop(client, None)
        client.close()

    def send(client: socket.socket) -> None:
        number = next(numbers, None)
        if number is None:
            return end(client)
        if number == total // 2:
            midway()
        waiting[client] = (number, time.perf_counter(), bytearray())
        client.sendall(texts[number % len(texts)])

    for _ in range(clients):
        opened = socket.create_connection(("127.0.0.1", port), DEADLINE_SECONDS)
        selector.register(opened, selectors.EVENT_READ, opened)
        send(opened)
    while waiting and (ready := selector.select(DEADLINE_SECONDS)):
        for key, _ in ready:
            number, start, received = waiting[key.data]
            more = key.data.recv(1 << 16)
            received += more
            if not more:
                end(key.data)
            elif received.endswith(b"}\n"):
                seconds.append(time.perf_counter() - start)
                if received.startswith(b"HTTP/1.1 200"):
                    bodies[number] = bytes(received.partition(b"\r\n\r\n")[2])
                send(key.data)
    return seconds, bodies


def show(what: str, seconds: list[float], elapsed: float, lost: int) -> None:
    ordered = sorted(seconds)
    median, tail = (1000 * ordered[int(share * len(ordered))] for share in (0.5, 0.99))
    print(
        f"| {what} | {len(seconds):,} | {median:.3f} | {tail:.3f} | {len(seconds) / elapsed:,.0f} | {lost} |",
        flush=True,
    )


def main(launcher: str, model: str, rows: str) -> None:
    texts = requests(rows)
    server = subprocess.Popen([launcher, "serve", "--model", model, "--port", "0"], stdout=subprocess.PIPE, text=True)
    try:
        assert server.stdout
        url = server.stdout.readline().rpartition(" ")[2].strip() or sys.exit("firesteel: the server did not start")
        port = int(url.rpartition(":")[2])
        print("| Clients, a row a request | Requests | Median, ms | 99th percentile, ms | A second | Lost or wrong |")
        print("|---|--:|--:|--:|--:|--:|")
        start = time.perf_counter()
        seconds, alone = exchange(port, texts, 1, ALONE)
        show("1", seconds, time.perf_counter() - start, ALONE - len(alone))
        start = time.perf_counter()
        seconds, together = exchange(port, texts, CLIENTS, TOGETHER, lambda: server.send_signal(signal.SIGHUP))
        lost = TOGETHER - sum(body == alone.get(number % len(texts)) for number, body in together.items())
        show(f"{CLIENTS}, with a reload", seconds, time.perf_counter() - start, lost)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{url}/metrics", timeout=10) as page:
            has_reloaded = b'firesteel_reloads_total{outcome="loaded"} 1\n' in page.read()
        if lost or len(alone) < ALONE or not has_reloaded:
            sys.exit("firesteel: the server lost requests, or did not reload its model")
    finally:
        server.terminate()
        server.wait(DEADLINE_SECONDS)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 4 else sys.exit(__doc__)
