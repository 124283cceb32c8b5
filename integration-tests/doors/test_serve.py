"""`serve` as a process: its signals, its log and its token. rust/serve tests the protocol and the limits."""

import json
import os
import signal
import subprocess

import pytest
import ways
from ways import DEADLINE_SECONDS, STORED

ROWS = (STORED / "flows/messy.csv").read_bytes()


def test_sighup_follows_a_link_to_a_new_model_and_survives_a_bad_one(tmp_path):
    def reload(target):
        (tmp_path / "next").symlink_to(target)
        (tmp_path / "next").replace(link)
        server.send_signal(signal.SIGHUP)
        return next(line for line in server.stderr if "load" in line)

    link = tmp_path / "current"
    link.symlink_to(STORED / "flows")
    with ways.serving(link) as (server, client):
        before = ways.post(client, ROWS, "text/csv")
        assert "the old model goes on serving" in reload(tmp_path)
        assert ways.post(client, ROWS, "text/csv") == before
        assert "loaded the model again" in reload(STORED / "eve")
        record = json.loads((STORED / "eve/messy.json").read_text().splitlines()[0])
        assert ways.post(client, {"dataframe_records": [record]})[0][0] == "attack"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_a_stop_answers_the_request_in_flight_and_logs_the_warnings_of_predict(how):
    with ways.serving(STORED / "flows") as (server, client):
        client.request(
            "POST",
            "/invocations",
            None,
            {"Content-Type": "text/csv", "Content-Length": len(ROWS), "Expect": "100-continue"},
        )
        assert client.sock.recv(100).startswith(b"HTTP/1.1 100")
        server.send_signal(how)
        assert "stopping" in server.stderr.readline()
        client.send(ROWS)
        assert len(json.load(client.getresponse())["predictions"]) == 80
        assert server.wait(DEADLINE_SECONDS) == 0
        assert "bytes (1 value like '12 kB')" in server.stderr.read()


def test_column_names_describe_csv_without_a_header():
    header, rows = ROWS.split(b"\n", 1)
    with ways.serving(STORED / "flows", f"data_source.column_names={header.decode()}") as (_, client):
        assert ways.post(client, rows, "text/csv") == ways.post(client, ROWS, "text/csv")


def test_the_token_comes_from_the_environment():
    with ways.serving(STORED / "flows", FIRESTEEL_TOKEN="open-sesame") as (_, client):
        assert len(ways.post(client, ROWS, "text/csv", Authorization="Bearer open-sesame")) == 80
        client.request("POST", "/invocations", ROWS, {"Content-Type": "text/csv"})
        assert client.getresponse().status == 401


@pytest.mark.parametrize(
    "options, cause",
    [
        (["--port", "0", "--host", "0.0.0.0"], "needs a token"),
        (["--port", "70000"], "--port must be"),
        (["--port", "0", "--host", "no address"], "--host must be"),
    ],
)
def test_an_address_that_cannot_be_served_is_refused(tmp_path, options, cause):
    command = [ways.LAUNCHER, "serve", "--model", tmp_path, *options]
    environment = os.environ | dict(FIRESTEEL_TOKEN="")
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=DEADLINE_SECONDS)
    assert done.returncode != 0 and cause in done.stderr
