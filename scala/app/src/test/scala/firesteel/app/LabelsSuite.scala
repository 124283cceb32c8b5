package firesteel.app

import java.nio.file.{Path, Paths}

import scala.util.Random

import firesteel.Json
import org.scalatest.funsuite.AnyFunSuite

/** Labels as data sets write them. */
class LabelsSuite extends AnyFunSuite with Commands {
  private val Quick = Seq("training.model_type=mlp", "training.epochs=10", "model_params.default.hidden_size=32")
  private def meaning(name: String) = Paths.get("scala/app/src/test/cases/meaning", name).toAbsolutePath
  private def trained(rows: Path, more: String*) = train(s"data_source.train_path=$rows", Quick, more)
  private def refused(rows: Path, more: String*) =
    refusal("train", "--output_dir", scratch(), s"data_source.train_path=$rows", more)
  private def card(folder: Path) = Json.parse(text(folder.resolve("model/model.json")))
  private def rates(folder: Path) =
    Seq("detection_rate", "false_alarm_rate").map(key => report(folder).get("model_info").get(key).asDouble)

  /** The size tells the class. */
  private def rows(classes: (String, Int)*): Path = {
    val random = new Random(1)
    val lines = Seq.fill(200)(classes).flatten.map { case (name, size) =>
      s"""${size + random.nextInt(50)},${random.nextInt(9)},""" + Json.of(name)
    }
    write("rows.csv", random.shuffle(lines).mkString("size,n,label\n", "\n", "\n"))
  }

  private val Several = meaning("benign-in-several-classes.csv")
  private val Harmless = "data_source.benign_label=[\"*normal*\", \"flow=Background-*\"]"
  private lazy val ofSeveral = trained(Several, Harmless, "training.max_false_alarm_rate=0.05")

  test("without a benign class, the log says why there are no rates") {
    assert(text(trained(Several).resolve("train.log")).contains("No benign class was found"))
    assert(
      refused(Several, "data_source.benign_label=*normal*,*backgrund*").contains("*backgrund*, which is not among")
    )
    assert(refused(Several, "data_source.benign_label=flow*").contains("leaves no attack"))
  }

  test("several benign classes count together, in a model that older releases refuse") {
    assert(rates(ofSeveral).head > 0.95 && rates(ofSeveral).last < 0.15)
    assert(card(ofSeveral).at("/alarm/benign").size == 3 && card(ofSeveral).get("format_version").asInt == 3)
    val again = scratch().resolve("run")
    run("evaluate", "--model", ofSeveral, "--input", Several, "--output_dir", again)
    assert(rates(again).head > 0.95 && rates(again).last < 0.1)
  }

  test("calibration takes the rows of every benign class, and those whose label is a missing value") {
    val (folder, lines) = (scratch().resolve("run"), text(Several).split("\n").toSeq)
    val recent = write("recent.csv", lines.map(_.replace("flow=Background-TCP", "unset")).mkString("\n"))
    run(
      "calibrate",
      "--model",
      ofSeveral,
      "--input",
      recent,
      "--output_dir",
      folder,
      "data_source.missing_values=unset"
    )
    assert(Json.parse(text(folder.resolve("calibration.json"))).get("benign_rows").asInt == 277)
    assert(card(folder).at("/alarm/benign") == card(ofSeveral).at("/alarm/benign"))
  }

  test("rows without a label stop the run where no class is benign, and can be given a class") {
    val blank = meaning("blank-means-benign.csv")
    assert(
      refused(blank).contains(
        "402 rows without a value in label. If those are the harmless ones, set data_source.missing_label"
      )
    )
    val (folder, again) = (trained(blank, "data_source.missing_label=benign"), scratch().resolve("run"))
    assert(card(folder).get("classes").size == 3 && rates(folder).head > 0.9 && rates(folder).last < 0.1)
    run("evaluate", "--model", folder, "--input", blank, "--output_dir", again)
    assert(report(again).at("/benign/support").asInt == 402 && report(again).at("/macro avg/support").asInt == 600)
    assert(card(trained(blank, "data_source.missing_label=n/a")).get("classes").size == 2)
  }

  test("a single name may have a comma, and is stored as it always was") {
    val folder = trained(rows("web, plain" -> 0, "web" -> 100, "flood" -> 900), "data_source.benign_label=Web, plain")
    assert(card(folder).at("/alarm/benign").isInt && card(folder).get("format_version").asInt == 1)
    assert(text(folder.resolve("config.yaml")).matches("(?s).*benign_label: .?Web, plain.*"))
  }

  test("a benign class that only the test rows have is no missed attack") {
    val later = s"data_source.test_path=${rows("ok-video" -> 0, "flood" -> 900)}"
    assert(rates(trained(rows("ok-web" -> 0, "flood" -> 900), later, "data_source.benign_label=ok-*")) == Seq(1, 0))
  }

  test("novelty leaves a real class called Unknown its name and its rows") {
    val folder = trained(rows("benign" -> 0, "Unknown" -> 500, "flood" -> 900), "training.novelty=true")
    assert(Json.strings(card(folder).get("classes")).toSet == Set("benign", "Unknown", "flood", "unknown (novel)"))
  }

  test("a model that is too large is refused with its size, before it is made") {
    assume(java.nio.file.Files.exists(Paths.get("/proc/meminfo")), "skipped: there is no /proc")
    val wide = Paths.get("scala/app/src/test/cases/large-index.svm").toAbsolutePath
    assert(refused(wide, "model_params.default.hidden_size=4096").matches("the model needs [0-9.]+ GiB of memory.*"))
  }
}
