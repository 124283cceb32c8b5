package firesteel.app

import java.nio.file.{Files, Path}

import scala.util.Random

import firesteel.Json
import org.scalatest.funsuite.AnyFunSuite

/** A model's life after its first run: `init_from`, `evaluate --against` and `tune`. */
class UpdatingSuite extends AnyFunSuite with Commands {
  private val random = new Random(1)
  private val Centres = Map("benign" -> ((0, 0)), "flood" -> ((6, 0)), "scan" -> ((0, 6)), "worm" -> ((6, 6)))
  private val Old = Seq("benign", "flood", "scan")

  private def rows(count: Int, labels: Seq[String], services: Int = 3): Path = {
    val lines = Seq.fill(count) {
      val label = labels(random.nextInt(labels.size))
      val (x, y) = Centres(label)
      s"${x + random.nextGaussian()},${y + random.nextGaussian()},s${random.nextInt(services)},$label"
    }
    write("rows.csv", lines.mkString("x,y,service,label\n", "\n", "\n"))
  }

  private val Small = Seq("training.model_type=mlp", "model_params.mlp.hidden_size=32")
  private lazy val old = train(s"data_source.train_path=${rows(4000, Old)}", Small)
  private lazy val updated =
    train(s"data_source.train_path=${rows(300, Seq("worm"), services = 5)}", s"training.init_from=$old")
  private val everyKind = rows(4000, Centres.keys.toSeq)

  private def card(folder: Path) = Json.parse(text(folder.resolve("model/model.json")))

  private def against(model: Path, other: Path, folder: Path, more: String*) =
    output("evaluate", "--model", model, "--against", other, "--input", everyKind, "--output_dir", folder, more)

  test("an update on a new class alone keeps the type, the sizes and the encoder, and the old classes") {
    for (part <- Seq("/model/model_type", "/model/hidden_size", "/model/inputs", "/encoder/scaled"))
      assert(card(updated).at(part) == card(old).at(part) && !card(old).at(part).isMissingNode)
    assert(Json.strings(card(updated).get("classes")) == Json.strings(card(old).get("classes")) :+ "worm")
    val folder = scratch().resolve("run")
    val said = against(updated, old, folder, "--require-better")
    val found = Json.parse(text(folder.resolve("against.json")))
    for (one <- Json.items(found.get("classes"))) {
      val (before, now) = (one.get("old_recall").asDouble, one.get("new_recall").asDouble)
      if (one.get("name").asText == "worm") assert(before == 0 && now >= 0.9) else assert(now >= before - 0.01)
    }
    assert(found.at("/verdict/p_value").asDouble < 1e-9 && said.contains("The new model is better"))
  }

  test("an update that is given old classes too says how each fares") {
    val folder = train(s"data_source.train_path=${rows(600, Centres.keys.toSeq)}", s"training.init_from=$old")
    assert(
      report(folder).get("accuracy").asDouble > 0.95 && text(folder.resolve("train.log")).contains("It gains worm")
    )
    assert(text(folder.resolve("train.log")).contains("No class of the test rows is forgotten"))
  }

  test("--require-better fails for a worse model and for the same one, and leaves the results") {
    for ((model, other, words) <- Seq((old, updated, "is worse"), (old, old, "not different"))) {
      val folder = scratch().resolve("run")
      assertThrows[NotBetterException](against(model, other, folder, "--require-better"))
      assert(text(folder.resolve("against.txt")).contains(words))
    }
  }

  test("an update refuses rows that lack a column of the model's") {
    val input = write("rows.csv", "x,service,label\n" + "1,s1,scan\n2,s2,flood\n" * 20)
    assert(
      refusal("train", "--output_dir", scratch(), s"data_source.train_path=$input", s"training.init_from=$old")
        .contains("no column y")
    )
  }

  test("a search keeps to its space, and its folder has the winner, the trials and a config that repeats it") {
    val (folder, input) = (scratch().resolve("run"), rows(2000, Old))
    val space = "tuning={hidden_size: [8, 16], learning_rate: [0.003, 0.01]}"
    run(
      "tune",
      "--minutes",
      0.2,
      "--output_dir",
      folder,
      s"data_source.train_path=$input",
      "training.model_type=mlp",
      space
    )
    assert(
      Set("trials.png", "trials.json", "report.html").subsetOf(listed(folder)) && !Files.exists(
        folder.resolve("checkpoints")
      )
    )
    assert(Set(8, 16)(card(folder).at("/model/hidden_size").asInt))
    val again = train("--config", folder.resolve("config.yaml"))
    assert(card(again).get("weights_crc32") == card(folder).get("weights_crc32"))
    assert(report(again).get("accuracy") == report(folder).get("accuracy"))
  }
}
