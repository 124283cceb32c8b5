"""The ONNX file against `predict`, for stored models whose cards are changed to have each rule."""

import csv
import json
import shutil

import onnx
import onnxruntime
import pytest
import ways
from ways import STORED, assert_same

FLOW = dict(
    duration=0.2, bytes=900, packets=4, proto="tcp", port=80, peer=16777216, local=1, fragmented="f", state="Closed"
)


@pytest.fixture
def compare(exported, tmp_path):
    """Changes the card of the model of flows, and gives the answers for these rows, and the ONNX file."""

    def answers(rows, alarm=None, rules=2, **categories):
        folder = shutil.copytree(STORED / "flows/model", tmp_path / "model")
        card = json.loads((folder / "model.json").read_text())
        card["alarm"] = alarm or card["alarm"]
        card["encoder"]["source"]["rules"] = rules
        for name, changes in categories.items():
            card["encoder"]["source"]["categories"][name].update(changes)
        (folder / "model.json").write_text(json.dumps(card))
        with (tmp_path / "rows.csv").open("w") as file:
            writer = csv.DictWriter(file, list(FLOW), extrasaction="ignore")
            writer.writeheader()
            writer.writerows(rows)
        wanted, graph = ways.predict(folder, tmp_path / "rows.csv", "-"), exported(folder)
        onnx.checker.check_model(graph, full_check=True)
        assert_same(ways.onnx(graph, rows), wanted)
        return wanted, graph

    return answers


def groups(compare, column, spellings, **changes):
    """The spellings that get one answer, group by group."""
    found = {}
    answers, _ = compare([FLOW | {column: text} for text in spellings], **changes)
    for text, (_, score) in zip(spellings, answers, strict=True):
        found.setdefault(round(score, 6), []).append(text)
    return list(found.values())


@pytest.mark.parametrize(
    "column, wanted, changes",
    [
        ("fragmented", [["t", "T", "true", "True", "1", "1.0", " t"], ["f", "F", "FALSE", "0"]], {}),
        (
            "state",
            [["Sr", "Sr.", " Sr"], ["sR"], ["É"], ["1", "TRUE"], ["SR", "sr", "é"], ["", "N/A", "UNKNOWN", "-999.0"]],
            dict(state=dict(values=["Sr", "sR", "É", "1"], match_case=True)),
        ),
        ("state", [["établi", "ÉTABLI", "Établi", "E\u0301tabli"], ["half open", "Half Open. "], ["other"]], {}),
        ("port", [["80", "80.0", "080", "0x50", "0x0050", "80.000000"], ["0", "00", "false"], ["81", "http"]], {}),
        ("peer", [["3232235780", "3232235777", "3232235778.0"], ["3232236000"]], {}),
        (
            "peer",
            [["9007199254740993"], ["9007199254740992"], ["3232235777", "3232235777.0"], ["3232235778", "7"]],
            dict(rules=3, peer=dict(values=["9007199254740993", "9007199254740992", "3232235777"])),
        ),
        ("packets", [["-999", "-999.0", ""], ["-998"]], {}),
    ],
    ids=["truth", "letter case", "accents", "numbers", "rounded numbers", "exact numbers", "declared missing"],
)
def test_spellings_that_predict_joins_or_parts(compare, column, wanted, changes):
    assert groups(compare, column, [text for group in wanted for text in group], **changes) == wanted


@pytest.mark.parametrize(
    "benign, threshold", [(0, 0.2), (0, 0.7), (2, 0.8), ([0, 2], 0.2), (0, None), (0, 1 + 2**-52)], ids=str
)
def test_the_threshold_decides_and_the_prediction_stays_the_likeliest_class(compare, benign, threshold):
    rows = list(csv.DictReader((STORED / "flows/rows.csv").read_text().splitlines()))
    wanted, graph = compare(rows, alarm=dict(benign=benign, threshold=threshold))
    metadata = onnxruntime.InferenceSession(graph).get_modelmeta().custom_metadata_map
    classes, harmless = json.loads(metadata["classes"]), json.loads(metadata["benign"])
    assert harmless == [classes[at] for at in (benign if isinstance(benign, list) else [benign])]
    assert json.loads(metadata["alarm_threshold"]) == threshold and metadata["format_version"] == "1"
    outputs = ways.onnx_outputs(graph, rows)
    assert list(outputs)[:3] == ["logits", "probability", "prediction"]
    assert list(outputs["alarm"]) == [name not in harmless for name, _ in wanted]
    assert list(outputs["prediction"]) == [classes[best] for best in outputs["logits"].argmax(1)]
    assert all(outputs["prediction"] == outputs["decision"]) == (threshold is None)
