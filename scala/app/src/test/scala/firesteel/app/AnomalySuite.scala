package firesteel.app

import java.nio.file.Path

import scala.util.Random

import firesteel.Json
import firesteel.ml.{NeuralAnomalyDetector, NeuralAnomalyModel}
import org.scalatest.funsuite.AnyFunSuite

class AnomalySuite extends AnyFunSuite with Commands {
  private val random = new Random(1)

  /** A benign flow's bytes follow its packets. A `tunnel` has usual values of both, which do not go together. */
  private def flows(label: String, count: Int): Seq[String] = Seq.fill(count) {
    val size = if (label == "tunnel") random.nextDouble() else 6 * random.nextDouble()
    val bytes = math.exp(5 + (if (label == "tunnel") size + 5 else size) + random.nextGaussian() / 10)
    val state = if (label == "scan") "REJ" else Seq("SF", "RSTO")(random.nextInt(2))
    s"${math.exp(1 + size).round},${bytes.round},$state,${random.nextInt(64)},$label"
  }

  private def saved(rows: Seq[String], labelled: Boolean = true): Path = {
    val lines = "packets,bytes,state,ttl,label" +: random.shuffle(rows)
    write("rows.csv", lines.map(line => if (labelled) line else line.take(line.lastIndexOf(','))).mkString("\n"))
  }

  private def trained(input: Path, more: String*) =
    train(s"data_source.train_path=$input", "training.task=anomaly", "training.model_type=mlp", more)

  private lazy val model = trained(saved(flows("benign", 12000), labelled = false))

  private def scored(by: Path, rows: Seq[String], more: String*) = {
    val file = scratch().resolve("scored.jsonl")
    run("predict", "--model", by, "--input", saved(rows), "--output", file, more)
    ScoredRows.of(file)
  }

  private def flagged(by: Path, label: String) =
    scored(by, flows(label, 2000)).count(_.get("prediction").asText == "anomaly") / 2000.0

  test("without a label it flags unusual rows within its budget, and says why") {
    assert(flagged(model, "tunnel") > 0.95 && flagged(model, "scan") > 0.95 && flagged(model, "benign") < 0.02)
    val alarms = scored(model, flows("scan", 100), "--explain").filter(_.get("prediction").asText == "anomaly")
    assert(
      alarms.count(_.at("/explanation/0/column").asText == "state") > 90 && alarms.forall(_.get("score").asDouble > 0)
    )
  }

  test("with a label only benign rows train, on two ranks, and the test tells of each attack") {
    val folder =
      trained(saved(flows("benign", 8000) ++ flows("tunnel", 3000) ++ flows("scan", 500)), "training.num_processes=2")
    val figures = report(folder)
    assert(Seq("tunnel", "scan").forall(name => figures.at(s"/$name/recall").asDouble > 0.95))
    assert(figures.at("/tunnel/support").asInt == 3000 && figures.at("/model_info/false_alarm_rate").asDouble < 0.025)
    assert(Seq("tunnel", "scan").forall(text(folder.resolve("report.html")).contains))
  }

  test("a few attacks among the training rows do not hide their kind or another") {
    val folder = trained(saved(flows("benign", 12000) ++ flows("tunnel", 40), labelled = false))
    assert(flagged(folder, "tunnel") > 0.9 && flagged(folder, "scan") > 0.9)
  }

  test("calibrate sets another budget, and says what that costs on the attacks that it is given") {
    val (folder, input) = (scratch().resolve("model"), saved(flows("benign", 4000) ++ flows("tunnel", 100)))
    val said = output(
      "calibrate",
      "--model",
      model,
      "--input",
      input,
      "--output_dir",
      folder,
      "training.max_false_alarm_rate=0.1"
    )
    assert(said.contains("Of this input's attacks, it detected") && (flagged(folder, "benign") - 0.1).abs < 0.03)
    assert(Json.parse(text(folder.resolve("calibration.json"))).get("detection_rate").asDouble > 0.95)
  }

  test("the ML class fits a DataFrame, and its model is saved and loaded") {
    def frame(rows: Seq[String]) =
      spark.read.option("header", "true").option("inferSchema", "true").csv(saved(rows, labelled = false).toString)
    val (fitted, folder) =
      (new NeuralAnomalyDetector().setModelType("mlp").fit(frame(flows("benign", 6000))), scratch().resolve("model"))
    fitted.write.save(folder.toString)
    val answers = NeuralAnomalyModel.load(folder.toString).transform(frame(flows("tunnel", 100)))
    assert(answers.where("prediction = 1 and score > 0").count() > 90)
  }

  test("rows that are all attacks are refused") {
    val settings = Seq(s"data_source.train_path=${saved(flows("scan", 50))}", "training.task=anomaly")
    assert(refusal("train", "--output_dir", scratch(), settings).contains("no benign row"))
  }
}
