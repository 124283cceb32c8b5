"""One chain of real daemons. Each fixture is a stage of its life, and builds on the one before."""

import contextlib
import csv
import json
import os
import random
import shutil
import signal
import subprocess
import time
from collections import Counter

import grafana
import pytest
from chain import DEADLINE_SECONDS, KAFKA_PASSWORD, ROOT, SMALL_JVM, Chain, ChainError, await_window

pytestmark = pytest.mark.skipif(
    not (shutil.which("nginx") and shutil.which("influxd")), reason="needs the packages in .ci/packages/monitor.txt"
)

SPIKES = {"127.0.0.66": 75, "127.0.0.67": 50}
SCANNER, SCANNED = "127.0.0.77", 25
ODD_PATH = '/ok/a,b="c"\\'
FAILED_PROXYING = 30
FLOWS = 200

# A format that nothing but its declaration could explain.
OWN_FORMAT = """log_format own '$status $upstream_addr $msec $remote_addr:$remote_port '
                              '$request_method $host$request_uri "$http_user_agent" $request_time';"""

# Lines that Nginx would not write itself: a second server's, with known latencies and a path that no URL can have.
OTHER_SERVER = 'web 2,"b"'
OTHER_PATH = '/a b,"c"\n=\\'
OTHER_SECONDS = [0.1] * 18 + [0.3, 2.1]


class Scenario(Chain):
    """Remembers what it sent."""

    def __init__(self, folder):
        super().__init__(folder)
        self.start = int(time.time()) // 10 * 10
        self.sent = Counter()
        self.proxied = 0
        self.settings = {"env": "test", "time_zone": "Asia/Shanghai", "trigger_seconds": 1, "watermark_seconds": 30}
        self.settings["model"] = str(folder / "model")
        self.settings["kafka"] = self.kafka_with_login()

    def send(self, count, path, client=None, method="GET"):
        """Without a `client`, each request comes from an address of its own."""
        for number in range(count):
            status = self.request(path, client or f"127.0.1.{number + 1}", method, host=f"host-{number}.example")
            self.sent[f"{status // 100}xx"] += 1
            self.proxied += status == 502

    def append(self, log, text):
        with (self.logs / log).open("a") as file:
            file.write(text)

    def counts(self):
        """Requests by status class, and error entries that name the dead upstream."""
        return self.sums("http_stats", "status_class"), self.sums("error_events", "upstream").get(self.upstream, 0)

    def expected(self):
        return dict(self.sent), self.proxied

    def await_counts(self):
        """Returns once InfluxDB has at least what was sent, so that a doubled count fails as a comparison."""

        def arrived():
            requests, errors = self.counts()
            return sum(requests.values()) >= self.sent.total() and errors >= self.proxied

        try:
            self.wait("the counts", arrived)
        except ChainError as error:
            pytest.fail(f"{error}\nhave {self.counts()}, sent {self.expected()}\n{self.log('stream')[-3000:]}")
        return self.counts(), self.expected()

    def await_retry(self):
        seen = self.log("stream").count("is unavailable")
        self.wait("the stream to miss InfluxDB", lambda: self.log("stream").count("is unavailable") > seen)

    @property
    def upstream(self):
        return f"http://{self.address('dead')}"


def firesteel(*arguments, folder):
    environment = os.environ | {"JAVA_TOOL_OPTIONS": " ".join(SMALL_JVM), "SPARK_LOCAL_IP": "127.0.0.1"}
    command = [ROOT / "run.sh", *arguments]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-3000:]
    return result.stdout


def make_flows(count, seed):
    """Three classes that overlap, so that a slip in any input changes some predictions. Some values are missing."""
    chance = random.Random(seed)
    for number in range(count):
        label = chance.randrange(3)
        yield {
            "IPV4_SRC_ADDR": f"10.{seed}.{number // 250}.{number % 250}",
            "IN_BYTES": round(chance.lognormvariate(5 + label, 0.7)),
            "DURATION": None if number % 17 == 0 else round(chance.gauss(label % 2, 0.5), 3),
            "SERVICE": chance.choice(["dns", "http", "ssh", "ftp"][label : label + 2]),
            "Attack": ["Benign", "Brute Force", "DoS"][label],
        }


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    write_csv(folder / "labelled.csv", list(make_flows(3000, seed=1)))
    data = {"train_path": str(folder / "labelled.csv"), "label_column": "Attack"}
    config = {"data_source": data, "training": {"model_type": "rnn", "epochs": 5, "batch_size": 64}}
    (folder / "train.yaml").write_text(json.dumps(config))
    firesteel("train", "--config", "train.yaml", "--output_dir", folder / "model", folder=folder)
    with contextlib.closing(Scenario(folder)) as chain:
        chain.start_influxdb()
        chain.start_kafka()
        chain.start_nginx(zone="CST-8", more=f"{OWN_FORMAT} access_log own.log own;")
        chain.start_flume()
        chain.start_stream(chain.settings)
        yield chain


@pytest.fixture(scope="module")
def incidents(started):
    chain = started
    await_window()
    chain.incident = int(time.time()) // 10 * 10 + 10
    for client, count in SPIKES.items():
        chain.send(count, "/ok/login", client, "POST")
    for number in range(SCANNED):
        chain.send(1, f"/secret-{number}?x=1", SCANNER)
    chain.send(FAILED_PROXYING, "/api/orders")
    chain.send(5, ODD_PATH)
    chain.send(2, "/ok/", method="BREW")
    assert time.time() < chain.incident, "the machine was too slow to send one window's requests within it"
    for seconds in OTHER_SECONDS:
        line = {"ts": chain.incident - 1, "hostname": OTHER_SERVER, "method": "GET", "path": OTHER_PATH, "status": 301}
        chain.append("access_json.log", json.dumps(line | {"rt": seconds}) + "\n")
        chain.sent["3xx"] += 1
    future = {"ts": 4102444800, "hostname": chain.hostname, "status": 200}
    chain.append("access_json.log", f"no log line\n{json.dumps(future)}\n")
    now = time.strftime("%Y/%m/%d %H:%M:%S", time.gmtime(chain.incident - 1 + 8 * 3600))
    context = 'client: 10.0.0.1, server: , upstream: "fastcgi://10.0.0.2:9000"'
    chain.append("error.log", f'{now} [crit] 1#1: *9 FastCGI sent in stderr: "a\\\nStack trace:\n#0", {context}\n')
    return chain.await_counts()


@pytest.fixture(scope="module")
def rotated(started, incidents):
    """Rotates as logrotate does, with requests just before the renaming, between it and the reopening, and after."""
    chain = started
    chain.send(3, "/api/before")
    chain.await_counts()
    chain.send(7, "/ok/before")
    for log in ("access_json.log", "error.log"):
        (chain.logs / log).rename(chain.logs / f"{log}.1")
    chain.send(4, "/api/between")
    chain.processes["nginx"].send_signal(signal.SIGUSR1)
    chain.wait("Nginx to reopen its logs", (chain.logs / "error.log").exists)
    time.sleep(1)
    chain.send(6, "/api/after")
    chain.predicted = score_flows(chain)
    return chain.await_counts()


def score_flows(chain):
    """Sends flows, each in a window of its own so that InfluxDB shows its class, and returns what `predict` says."""
    flows = [{key: value for key, value in flow.items() if key != "Attack"} for flow in make_flows(FLOWS, seed=2)]
    chain.flow_ends = [chain.incident - 10 * (FLOWS - 1 - number) for number in range(FLOWS)]
    records = [json.dumps(flow | {"ts": end - 5}) for flow, end in zip(flows, chain.flow_ends, strict=True)]
    records[50:50] = ["not JSON", json.dumps({"IN_BYTES": 1}), json.dumps([flows[0]])]
    chain.produce("flows", (f"probe\t{record}\n".encode() for record in records))
    write_csv(chain.folder / "flows.csv", flows)
    firesteel("predict", "--model", "model", "--input", "flows.csv", "--output", "predicted.csv", folder=chain.folder)
    rows = csv.DictReader((chain.folder / "predicted.csv").read_text().splitlines())
    by_address = {row["IPV4_SRC_ADDR"]: row["prediction"] for row in rows}
    return {flow["IPV4_SRC_ADDR"]: by_address[flow["IPV4_SRC_ADDR"]] for flow in flows}


@pytest.fixture(scope="module")
def after_outage(started, rotated):
    chain = started
    chain.stop("influxdb")
    chain.send(11, "/ok/outage")
    chain.send(1, "/api/outage")
    chain.await_retry()
    chain.start_influxdb()
    return chain.await_counts()


@pytest.fixture(scope="module")
def after_kill(started, after_outage):
    """Kills the stream at its worst moment: with a batch stored, but neither sent nor committed."""
    chain = started
    chain.stop("influxdb")
    chain.send(13, "/ok/unsent")
    chain.await_retry()
    chain.stop("stream", signal.SIGKILL)
    chain.send(17, "/ok/unread")
    chain.send(1, "/api/unread")
    chain.start_influxdb()
    chain.start_stream(chain.settings)
    return chain.await_counts()


@pytest.fixture(scope="module")
def chain(started, after_kill):
    """The chain once its last window has settled."""
    started.wait("the last top URLs", lambda: started.sums("top_urls", "path").get("/ok/unread") == 17)
    started.end = int(time.time()) // 10 * 10 + 10
    return started


@pytest.mark.parametrize("stage", ["incidents", "rotated", "after_outage", "after_kill"])
def test_the_counts_are_exact(stage, request):
    found, sent = request.getfixturevalue(stage)
    assert found == sent


def test_every_line_is_accounted_for_and_those_not_used_are_kept(chain):
    assert chain.counts() == chain.expected()
    [totals] = chain.query("SELECT sum(*) FROM monitor_stats")
    assert {name.removeprefix("sum_"): total for name, total in totals.items() if name != "time"} == {
        "requests": chain.sent.total(),
        "errors": chain.proxied + 1,
        "flows": FLOWS,
        "unparsed": 4,
        "future": 1,
        "late": 0,
        "duplicate": 0,
        "forgotten": 0,
    }
    kept = [line for file in chain.folder.glob("checkpoint/unparsed/*/*") for line in file.read_text().splitlines()]
    assert len(kept) == 5 and {"no log line", "not JSON"} < set(kept)
    assert not (chain.folder / "checkpoint/refused").exists()


def test_each_anomaly_is_found_once_in_its_window(chain):
    rows = chain.query("SELECT * FROM anomaly WHERE kind != 'intrusion'")
    assert {(row["time"] // 10**9, row["env"], row["hostname"], row["window_s"]) for row in rows} == {
        (chain.incident, "test", chain.hostname, 10)
    }
    found = sorted((row["kind"], row["ip"], row["count"]) for row in rows)
    assert found[1:] == [*(("ip_spike", *spike) for spike in SPIKES.items()), ("scan", SCANNER, SCANNED)]
    # The rotation's own failures may fall in the same window.
    [window] = chain.query(f"SELECT count FROM http_stats WHERE status_class = '5xx' AND time = {chain.incident}s")
    assert found[0] == ("error_surge", "", window["count"]) and window["count"] >= FAILED_PROXYING


def test_what_clients_send_stays_data_and_makes_no_series(chain):
    paths = chain.sums("top_urls", "path")
    assert (paths['/ok/a,b="c"%5C'], paths['/a b,"c"%0A=%5C']) == (5, len(OTHER_SECONDS))
    assert set(chain.sums("http_stats", "method")) == {"GET", "POST", "OTHER"}
    assert set(chain.sums("http_stats", "hostname")) == {chain.hostname, OTHER_SERVER}
    assert len(chain.query(f"SELECT * FROM top_urls WHERE time = {chain.incident}s AND status != '301'")) == 20


def test_error_lines_carry_their_server_their_zone_and_all_their_lines(chain):
    assert chain.sums("error_events", "hostname") == {chain.hostname: chain.proxied + 1}
    rows = chain.query(f"SELECT * FROM error_events WHERE time = {chain.incident}s")
    assert {row["upstream"]: row["message_class"] for row in rows} == {
        chain.upstream: "connection_refused",
        "fastcgi://10.0.0.2:9000": "application_error",
    }
    [sample] = chain.query("SELECT message FROM error_samples WHERE level = 'crit'")
    assert sample["message"] == 'FastCGI sent in stderr: "a\\\\nStack trace:\\n#0"'


def test_each_streamed_flow_gets_the_class_that_predict_gives(chain):
    streamed = [(row["time"] // 10**9, row["class"], row["count"]) for row in chain.query("SELECT * FROM flow_stats")]
    assert streamed == [(end, name, 1) for end, name in zip(chain.flow_ends, chain.predicted.values(), strict=True)]
    assert len(set(chain.predicted.values())) == 3
    intruders = [row["ip"] for row in chain.query("SELECT ip FROM anomaly WHERE kind = 'intrusion'")]
    assert intruders == [address for address, name in chain.predicted.items() if name != "Benign"]


def test_replaying_the_logs_gives_the_streams_points(chain):
    logs = [*chain.logs.glob("access_json.log*"), *chain.logs.glob("error.log*")]
    settings = ["--config", "config.yaml", f"monitor.hostname={chain.hostname}", "monitor.env=replay"]
    firesteel("monitor", "--replay", *logs, "--output", "replayed", *settings, folder=chain.folder)
    replayed = [line for line in (chain.folder / "replayed").read_text().splitlines() if line.startswith("http_stats")]
    streamed = chain.query("SELECT count FROM http_stats")
    assert Counter((int(line.rpartition(" ")[2]), int(line.split("count=")[1].split("i")[0])) for line in replayed) == (
        Counter((row["time"], row["count"]) for row in streamed)
    )


def test_debians_log_and_one_of_a_declared_format_give_the_same_counts_and_offenders(chain):
    def replayed(log, *settings):
        summary = firesteel("monitor", "--replay", chain.logs / log, "--output", "one", *settings, folder=chain.folder)
        assert "unparsed lines  0" in summary and "do not fit" not in summary
        assert f"requests        {chain.sent.total() - len(OTHER_SECONDS)} " in summary
        points = (chain.folder / "one").read_text().splitlines()
        return [point for point in points if point.startswith(("anomaly", "top_urls"))]

    points = replayed("access.log")
    assert points == replayed("own.log", f"monitor.log_format={OWN_FORMAT}")
    assert all(any(f'ip="{client}"' in point for point in points) for client in [*SPIKES, SCANNER])


def test_every_dashboard_query_returns_the_expected_rows(chain):
    unchecked = set(grafana.PANELS)

    def rows(title, target=0, start=chain.start, end=chain.end, **chosen):
        unchecked.discard(title)
        return grafana.run(chain, grafana.PANELS[title]["targets"][target]["query"], start, end, **chosen)

    def totals(found, tag, column):
        return {
            name: sum(row[column] or 0 for row in found if row[tag] == name) for name in {row[tag] for row in found}
        }

    def at_incident(title, **chosen):
        targets = range(len(grafana.PANELS[title]["targets"]))
        found = [row for at in targets for row in rows(title, at, **chosen) if row["time"] == chain.incident * 10**9]
        return [value for row in found for column, value in row.items() if column != "time"]

    others = len(OTHER_SECONDS)
    rates = {chain.hostname: (chain.sent.total() - others) / 10, OTHER_SERVER: others / 10}
    assert totals(rows("Requests per second"), "hostname", "mean") == pytest.approx(rates)
    window = Counter()
    for row in chain.query(f"SELECT * FROM http_stats WHERE time = {chain.incident}s"):
        window[row["status_class"]] += row["count"]
    assert at_incident("4xx and 5xx share") == pytest.approx([SCANNED / window.total(), window["5xx"] / window.total()])
    assert at_incident("4xx and 5xx share", hostname="web 2.*") == [0, 0]
    assert at_incident("Latency", hostname="web 2.*") == pytest.approx([sum(OTHER_SECONDS) / others, 2.1, 0.3])

    failing = sorted(rows("Top failing URLs"), key=lambda row: -row["requests"])
    assert [(row["path"], row["status"], row["requests"]) for row in failing[:2]] == [
        ("/api/orders", "502", FAILED_PROXYING),
        ("/api/after", "502", 6),
    ]
    assert totals(rows("Top addresses"), "ip", "requests") == SPIKES
    assert totals(rows("Errors by level"), "level", "sum") == {"error": chain.proxied, "crit": 1}
    upstreams = {chain.upstream: chain.proxied, "fastcgi://10.0.0.2:9000": 1}
    assert totals(rows("Top failing upstreams"), "upstream", "errors") == upstreams
    left_out = rows("Lines left out")
    assert [sum(row[name] for row in left_out) for name in ("unparsed", "late", "future")] == [4, 0, 1]

    classes, first = Counter(chain.predicted.values()), chain.flow_ends[0]
    intrusions = FLOWS - classes["Benign"]
    assert totals(rows("Flows by class", start=first), "class", "sum") == classes
    assert {row["ip"] for row in rows("Intrusions", start=first)} == {
        address for address, name in chain.predicted.items() if name != "Benign"
    }
    kinds = {"ip_spike": 2, "scan": 1, "error_surge": 1, "intrusion": intrusions}
    assert Counter(row["kind"] for row in rows("Anomalies", start=first)) == kinds
    assert not unchecked

    choices = {
        name: {row["value"] for row in grafana.run(chain, variable["query"], chain.start, chain.end)}
        for name, variable in grafana.VARIABLES.items()
    }
    assert choices["window"] == {10}
    assert choices["env"] == {"test"} and choices["hostname"] >= {chain.hostname, OTHER_SERVER, "probe"}


@pytest.mark.parametrize("kind", ["ip_spike", "scan", "error_surge", "intrusion"])
def test_each_alert_fires_for_its_anomaly_and_later_clears(chain, kind):
    rule = grafana.RULES[kind]
    assert grafana.firing(chain, rule, chain.incident + 20) == ["probe" if kind == "intrusion" else chain.hostname]
    assert grafana.firing(chain, rule, chain.incident + 400) == []


def test_the_alert_for_silence_fires_only_once_the_points_have_stopped(chain):
    rule = grafana.RULES["stream_silent"]
    assert (grafana.firing(chain, rule, chain.end), grafana.firing(chain, rule, chain.end + 700)) == ([], [""])


def test_a_field_that_a_servers_lines_lack_is_named_once(chain):
    for _ in range(2):
        chain.produce("web-logs", [b'old-1\t::1 - - [01/Mar/2025:10:00:00 +0000] "GET /a HTTP/1.1" 200 512\n'])
    chain.wait("both lines", lambda: chain.sums("monitor_stats", "hostname", "requests").get("old-1") == 2)
    assert chain.log("stream").count("in the log of old-1, no line has a request time") == 1


def test_the_stream_stops_cleanly_when_asked(chain):
    before = len(chain.log("stream"))
    chain.stop("stream")
    assert "Exception" not in chain.log("stream")[before:]


def test_a_wrong_password_for_kafka_is_named_and_no_password_is_shown(chain):
    chain.start_stream(chain.settings | {"kafka": chain.kafka_with_login("mistyped")})
    assert chain.processes["stream"].wait(DEADLINE_SECONDS) != 0
    log = chain.log("stream")
    assert "refused the login" in log and "mistyped" not in log and KAFKA_PASSWORD not in log
