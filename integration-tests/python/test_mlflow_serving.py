"""MLflow's own client, and Prometheus's own parser, against the installed `firesteel serve`."""

import json
import os
import subprocess
from pathlib import Path

import pandas
import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

from mlflow.pyfunc.scoring_server.client import ScoringServerClient  # noqa: E402

ZEEK = Path(__file__).resolve().parents[2] / "scala/app/src/test/formats/2/zeek"


@pytest.fixture
def port():
    command = ["firesteel", "serve", "--model", ZEEK, "--port", "0"]
    environment = dict(os.environ, FIRESTEEL_TOKEN="open-sesame")
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield int(server.stdout.readline().rpartition(":")[2])
        finally:
            server.kill()


def test_mlflows_client_gets_the_answers_of_predict(port):
    records = [json.loads(line) for line in (ZEEK / "messy.json").read_text().splitlines()]
    frame, wanted = pandas.DataFrame(records), pandas.read_json(ZEEK / "scored.jsonl", lines=True)
    assert frame.duration.isna().any(), "the client sends these as NaN, which is no JSON"
    client = ScoringServerClient("any:open-sesame@127.0.0.1", port)
    client.wait_server_ready()
    for rows in [frame, records, {name: frame[name].to_numpy() for name in frame}]:
        found = client.invoke(rows).get_predictions()
        assert list(found) == ["prediction", "probability", "score"]
        assert list(found.prediction) == list(wanted.prediction)
        assert list(found.probability) == pytest.approx(list(wanted.probability), abs=1e-4)
    explained = client.invoke(frame, params={"explain": True}).get_predictions()
    assert explained.explanation[1][0]["column"] == wanted.explanation[1][0]["column"]
    with pytest.raises(Exception, match="400.*has no column proto"):
        client.invoke(frame.drop(columns="proto"))
    with pytest.raises(Exception, match="401.*has no token"):
        ScoringServerClient("127.0.0.1", port).invoke(frame)

    page = requests.get(f"{client.url_prefix}/metrics", timeout=60).text
    families = {family.name: family for family in text_string_to_metric_families(page)}
    assert families["firesteel_alarms"].samples[0].value == 4 * (wanted.prediction != "benign").sum()
    assert families["firesteel_request_duration_seconds"].type == "histogram"
