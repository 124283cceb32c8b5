package firesteel.app

import java.nio.file.{Path, Paths}

import scala.collection.mutable

import firesteel.Json
import firesteel.ml.NeuralClassificationModel
import firesteel.text.TextIndex
import org.apache.commons.io.FileUtils
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.sql.execution.streaming.MemoryStream
import org.apache.spark.sql.{DataFrame, Encoders, Row}
import org.scalactic.Tolerance._
import org.scalatest.funsuite.AnyFunSuite

/** What users have stored must open in every later release. The files under `formats` are never made anew. */
class StoredFormatsSuite extends AnyFunSuite with Commands {
  private val stored = Paths.get("scala/app/src/test/formats/1").toAbsolutePath

  private val second = stored.resolveSibling("2")

  private def answers(file: Path, columns: String*) =
    ScoredRows.of(file).map(row => columns.map(row.get(_).asText()))

  private def copied(folder: Path): Path = {
    val copy = scratch().resolve("copy")
    FileUtils.copyDirectory(folder.toFile, copy.toFile)
    copy
  }

  private def encoder(run: Path) = Json.parse(text(run.resolve("model/model.json"))).get("encoder")

  for (kind <- Seq("columns", "text")) test(s"a model of $kind, in format 1, gives the answers that it gave") {
    val output = scratch().resolve("scored.csv")
    run("predict", "--model", stored.resolve(kind), "--input", stored.resolve("rows.csv"), "--output", output)
    val now = answers(output, "prediction", "probability")
    val before = answers(stored.resolve(s"$kind/scored.csv"), "prediction", "probability")
    assert(now.map(_.head) == before.map(_.head) && before.map(_.head).distinct.size == 2)
    now.zip(before).foreach { case (got, wanted) => assert(got.last.toDouble === wanted.last.toDouble +- 1e-4) }
  }

  test("a regressor, in format 2, gives the answers that it gave") {
    val output = scratch().resolve("scored.csv")
    run("predict", "--model", second, "--input", second.resolve("scored.csv"), "--output", output)
    val found = answers(output, "input_prediction", "prediction")
    assert(found.size == 20)
    found.foreach(both => assert(both.last.toDouble === both.head.toDouble +- 1.0))
  }

  test("a run goes on from a checkpoint of format 1") {
    val folder = copied(stored.resolve("unfinished"))
    val settings = Seq("--config", stored.resolve("config.yaml"), s"data_source.train_path=$stored/rows.csv")
    run("train", "--resume", "--output_dir", folder, settings, "training.epochs=11")
    assert(text(folder.resolve("train.log")).contains("after 10 epochs"))
    assert(report(folder).get("accuracy").asDouble() > 0.8)
  }

  test("a checkpoint of format 1 keeps its own recipe where the config names none") {
    val folder = copied(stored.resolve("unfinished"))
    val settings = Seq("--config", stored.resolve("config.yaml"), s"data_source.train_path=$stored/rows.csv")
    run("train", "--resume", "--output_dir", folder, settings, "training={num_processes: 1}")
    val log = text(folder.resolve("train.log"))
    assert(log.contains("after 10 epochs") && log.contains("recipe: AdamW, 20 epochs, batch 256, rate 0.003,"))
  }

  test("a run that starts from a model of format 1 fits its encoder by the rules of that format") {
    val settings = Seq("--config", stored.resolve("config.yaml"), s"data_source.train_path=$stored/rows.csv")
    val folder = train(settings, s"training.init_from=$stored/columns", "training.epochs=0")
    val resumed = copied(stored.resolve("unfinished"))
    run("train", "--resume", "--output_dir", resumed, settings)
    assert(encoder(folder) == encoder(resumed) && encoder(folder) != encoder(train(settings)))
  }

  test("a text index of format 1 answers a query") {
    val found = TextIndex.load(spark, stored.resolve("index").toString).search("flood", top = 3)
    assert(found.size == 3 && found.forall(_.excerpt.contains("flood")))
  }

  for ((kind, ending) <- Seq("flows" -> "csv", "zeek" -> "log", "eve" -> "json", "window" -> "csv")) {
    val folder = second.resolve(kind)
    def scored(model: Path, input: String, output: String): Path = {
      val file = scratch().resolve(output)
      val options = Seq("--explain", "data_source.max_malformed_share=0.1")
      run("predict", "--model", model, "--input", folder.resolve(input), "--output", file, options)
      file
    }
    def scores(input: String, output: String): Unit =
      ScoredRows.agree(scored(folder, input, output), folder.resolve(output), typesMayDiffer = ending != "csv")

    test(s"the model of $kind, under the second rules, writes for messy rows what it wrote") {
      Seq("scored.csv", "scored.jsonl").foreach(scores(s"messy.$ending", _))
      if (kind == "zeek") scores("messy.json", "scored-from-json.jsonl")
    }

    test(s"the run of $kind goes on from a checkpoint of format 2, to the model that it would have given") {
      val resumed = copied(folder.resolve("unfinished"))
      val settings = Seq("--config", folder.resolve("config.yaml"), s"data_source.train_path=$folder/rows.$ending")
      run("train", "--resume", "--output_dir", resumed, settings)
      assert(text(resumed.resolve("train.log")).contains("after 8 epochs"))
      // As text, since a key's history is kept under its hash.
      assert(encoder(resumed).toString == encoder(folder).toString)
      val file = scored(resumed, s"messy.$ending", "scored.csv")
      assertSameChances(answers(file, "prediction", "probability"), folder.resolve("scored.csv"), tolerance = 2e-3)
    }
  }

  test("a stream of transform goes on with each key's stored history") {
    val folder = second.resolve("window")
    val model = NeuralClassificationModel.load(folder.toString)
    // The state was stored after the earlier rows.
    val lines = MemoryStream[String](Encoders.STRING, spark.sqlContext)
    Seq("earlier.csv", "later.csv").foreach(name => lines.addData(text(folder.resolve(name)).split("\n").toSeq.tail))
    val cells = Seq("host", "seen", "bytes", "proto").zipWithIndex.map { case (name, at) =>
      s"split(value, ',')[$at] as $name"
    }
    val streamed = mutable.Buffer.empty[Row]
    val keep: (DataFrame, Long) => Unit =
      (batch, _) => streamed ++= batch.select("seen", "prediction", "probability").collect(): Unit
    val query = model
      .transform(lines.toDF().selectExpr(cells: _*))
      .writeStream
      .option("checkpointLocation", copied(folder.resolve("state-of-transform")).toString)
      .foreachBatch(keep)
      .start()
    try query.processAllAvailable()
    finally query.stop()
    val found = streamed.toSeq.sortBy(_.getString(0)).map { row =>
      val chosen = row.getDouble(1).toInt
      Seq(model.classNames(chosen), row.getAs[Vector](2).apply(chosen).toString)
    }
    assertSameChances(found, folder.resolve("later-scored.csv"), tolerance = 1e-4)
  }

  private def assertSameChances(found: Seq[Seq[String]], released: Path, tolerance: Double): Unit = {
    val wanted = answers(released, "prediction", "probability")
    assert(found.map(_.head) == wanted.map(_.head))
    for ((got, was) <- found.zip(wanted) if got != was) assert(got.last.toDouble === was.last.toDouble +- tolerance)
  }
}
