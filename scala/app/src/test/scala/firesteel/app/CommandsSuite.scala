package firesteel.app

import java.nio.file.{Files, Path}

import scala.collection.JavaConverters._

import firesteel.Json
import firesteel.ml.NeuralClassifier
import firesteel.train.Blobs
import org.apache.commons.io.FileUtils
import org.scalactic.Tolerance._
import org.scalatest.funsuite.AnyFunSuite

class CommandsSuite extends AnyFunSuite with Commands {
  private val Names = Vector("Benign", "=cmd()", "scan, \"slow\"")
  private val Small = Seq(
    "training.epochs=4",
    "training.batch_size=16",
    "training.learning_rate=0.02",
    "training.num_processes=2",
    "model_params.default.hidden_size=16",
    "model_params.default.num_layers=1"
  )

  private def flows(rows: Int, seed: Int): Path = write(
    "flows.csv",
    Blobs
      .samples(rows, seed)
      .map(s => s.values.mkString("", ",", ",\"" + Names(s.label).replace("\"", "\"\"") + "\"\n"))
      .mkString("a,b,c,d,e,Attack\n", "", "")
  )

  private lazy val testFile = flows(200, 2)
  private lazy val data = Seq(
    s"data_source.train_path=${flows(600, 1)}",
    s"data_source.test_path=$testFile",
    "data_source.label_column=Attack"
  ) ++ Small

  private lazy val trained = {
    val folder = scratch().resolve("run")
    run("--output_dir", folder, data)
    folder
  }

  test("a run leaves users' five files, its model and its records, and nothing else") {
    val users = Set(
      "best_gru_model.pth",
      "training_history_gru.json",
      "training_history_gru.png",
      "final_test_report_gru.json",
      "confusion_matrix_gru.png"
    )
    assert(
      listed(trained) == users ++ Set(
        "model",
        "config.yaml",
        "train.log",
        "data_report.json",
        "report.html",
        "detection_curve.json",
        "rehearsal.bin",
        "tensorboard"
      )
    )
    assert(listed(trained.resolve("model")) == Set("model.json", "weights.safetensors", "model.onnx"))
    val figures = report(trained)
    assert(Names.map(figures.path(_).path("support").asInt()).sum == 200 && figures.get("accuracy").asDouble() > 0.8)
    assert(text(trained.resolve("train.log")).contains("on the fused engine"))
  }

  test("results are never overwritten") {
    assert(refusal("train", "--output_dir", trained, data).contains("never overwritten"))
    assert(refusal("train", "--resume", "--output_dir", trained, data).contains("nothing to resume"))
    val parent = scratch()
    for (_ <- 1 to 2)
      run("train", data, s"artifact_storage.output_dir=$parent/ids", "training.epochs=1", "training.model_type=rnn")
    assert(listed(parent).size == 2 && listed(parent).forall(_.matches("ids_rnn_\\d{8}_\\d{6}")))
  }

  test("a failed run reports no success, and its folder serves the mended run") {
    val folder = scratch().resolve("run")
    assert(refusal("train", "--output_dir", folder, data, "data_source.label_column=Atack").contains("Atack"))
    assert(listed(folder) == Set(".unfinished", "train.log") && text(folder.resolve("train.log")).contains("Atack"))
    run("train", "--output_dir", folder, data, "training.epochs=1")
    assert(listed(folder)("final_test_report_gru.json"))
  }

  test("train and NeuralClassifier.fit give the same weights") {
    val (file, folder) = (flows(300, 3), scratch().resolve("fit"))
    val command = train(s"data_source.train_path=$file", "data_source.label_column=Attack", Small)
    val rows = spark.read.option("header", "true").option("escape", "\"").option("inferSchema", "true").csv(s"$file")
    new NeuralClassifier().setLabelCol("Attack").setSettings(Small: _*).setOutputDir(folder.toString).fit(rows)
    def weights(run: Path) = Files.readAllBytes(run.resolve("model/weights.safetensors")).toSeq
    assert(weights(folder) == weights(command))
  }

  test("a resumed run takes its encoder and its split from its checkpoints, and so may have a new seed") {
    val folder = scratch().resolve("run")
    // A file in the place of the model's folder fails the run after its training.
    Files.write(Files.createDirectories(folder).resolve("model"), Array.emptyByteArray)
    Files.write(folder.resolve(".unfinished"), "{}".getBytes)
    val message = refusal("train", "--resume", "--output_dir", folder, data)
    assert(message.contains("cannot write") && message.endsWith(s" --output_dir $folder --resume"))
    assert(message.contains("firesteel.jar train ") && message.contains("data_source.train_path="))
    Files.delete(folder.resolve("model"))
    val other = s"data_source.train_path=${flows(600, 9)}"
    assert(refusal("train", "--resume", "--output_dir", folder, data, other).contains("other data"))
    run("train", "--resume", "--output_dir", folder, data, "training.seed=5", "training.epochs=5", "encoder.bins=2")
    assert(text(folder.resolve("train.log")).contains("after 4 epochs"))
    def encoder(run: Path) = Json.parse(text(run.resolve("model/model.json"))).get("encoder")
    assert(encoder(folder) == encoder(trained))
  }

  test("no secret reaches a result") {
    val secrets = Seq("spark.conf.spark.hadoop.fs.azure.account.key.acme=hunter2", "spark.conf.spark.db.pass=hunter2")
    val files = FileUtils.listFiles(train(data, secrets, "training.epochs=1").toFile, null, true).asScala
    assert(files.exists(file => text(file.toPath).contains("fs.azure.account.key.acme")))
    assert(!files.exists(file => text(file.toPath).contains("hunter2")))
    val failed = scratch().resolve("run")
    for (key <- Seq("training.init_from", "data_source.val_path"))
      assert(!refusal("train", "--output_dir", failed, data, s"$key=none://ids:hunter2@db/m").contains("hunter"))
    assert(!listed(failed).exists(name => text(failed.resolve(name)).contains("hunter2")))
  }

  test("evaluate on the test file gives the run's own figures") {
    val folder = scratch().resolve("again")
    run("evaluate", "--model", trained, "--input", testFile, "--output_dir", folder)
    val reports = Seq(trained, folder).map(report)
    for (key <- Names ++ Seq("accuracy", "macro avg")) assert(reports(0).get(key) == reports(1).get(key))
  }

  test("predict agrees with the report in each format, and writes no formula") {
    val right = (report(trained).get("accuracy").asDouble() * 200).round
    val folder = scratch()
    for (name <- Seq("p.csv", "p.jsonl.gz", "p.parquet"))
      run("predict", "--model", trained, "--input", testFile, "--output", folder.resolve(name))
    assert(listed(folder) == Set("p.csv", "p.jsonl.gz", "p.parquet"))
    val csv = spark.read.option("header", "true").option("escape", "\"").csv(s"$folder/p.csv")
    for (rows <- Seq(csv, spark.read.json(s"$folder/p.jsonl.gz"), spark.read.parquet(s"$folder/p.parquet")))
      assert(
        rows.count() == 200 && rows.where("prediction = Attack and cast(probability as double) > 0.33").count() == right
      )
    assert(csv.columns.toSeq == Seq("a", "b", "c", "d", "e", "Attack", "prediction", "probability", "score"))
    val cells = csv.collect().flatMap(_.toSeq.map(_.toString))
    assert(
      cells.contains("'=cmd()") && !cells.exists(_.startsWith("=")) && cells.exists(_.startsWith("-")) && !cells.exists(
        _.startsWith("'-")
      )
    )
    assert(
      refusal("predict", "--model", trained, "--input", testFile, "--output", folder.resolve("p.csv"))
        .contains("exists")
    )
  }

  test("predict names a missing column, and counts the rows that it cannot score") {
    val output = scratch().resolve("p.csv")
    def predict(input: String) =
      Seq("predict", "--model", trained, "--input", write("in.csv", input), "--output", output)
    assert(refusal(predict("a,b,c,d\n1,2,3,4\n")).matches("(?s).*\\be\\b.*"))
    val ragged = predict("a,b,c,d,e\n1,2,3,4,5\n1,2,3,4,5\n1,2\n1,2,3,4,5\n")
    assert(refusal(ragged).contains("1 of 4 rows") && listed(output.getParent).isEmpty)
    run(ragged, "data_source.max_malformed_share=0.5")
    assert(text(output).split("\n").map(_.endsWith(",")).toSeq == Seq(false, false, false, true, false))
  }

  test("prepared rows teach a model what the raw rows do") {
    val (prepared, folder) = (scratch().resolve("prepared [1]"), scratch().resolve("run"))
    run("prepare", "--output_dir", prepared, data)
    assert(Set("train_df.parquet", "val_df.parquet", "test_df.parquet", "label_indexer").subsetOf(listed(prepared)))
    run("train", "--output_dir", folder, s"data_source.train_path=$prepared/train_df.parquet", Small)
    val reports = Seq(trained, folder).map(report)
    for (name <- Names) assert(reports(0).get(name).get("support") == reports(1).get(name).get("support"))
    assert(reports(0).get("accuracy").asDouble() === reports(1).get("accuracy").asDouble() +- 0.05)
  }

  test("prepare keeps the steps of ragged sequences") {
    val lines = (0 until 40).map(row =>
      s"""{"label": "c${row % 2}", "x": ${Seq.fill(1 + row % 3)(s"[$row.5, 1.0]").mkString("[", ",", "]")}}"""
    )
    val prepared = scratch().resolve("prepared")
    run("prepare", "--output_dir", prepared, s"data_source.train_path=${write("in.jsonl", lines.mkString("\n"))}")
    val rows = spark.read
      .parquet(s"$prepared/*_df.parquet")
      .selectExpr("scaled_features[0][0]", "size(scaled_features)")
      .collect()
    assert(
      rows.map(row => row.getFloat(0) -> row.getInt(1)).toSet == (0 until 40)
        .map(row => (row + 0.5f) -> (1 + row % 3))
        .toSet
    )
  }

  test("all four models train on users' prepared layout, staged once, under its ten class names") {
    val folder = scratch().resolve("compared")
    run(
      "compare",
      "--output_dir",
      folder,
      s"data_source.train_path=${realData("prepared/train_df.parquet")}",
      Small,
      "training.epochs=1",
      "training.batch_size=128"
    )
    val names =
      spark.read.parquet(realData("prepared/label_indexer/data")).head().getSeq[scala.collection.Seq[String]](0).head
    for (model <- Seq("rnn", "gru", "lstm", "transformer")) {
      val figures = report(folder.resolve(model))
      assert(names.size == 10 && names.map(figures.get(_).get("support").asInt()).sum == 4551)
      assert(text(folder.resolve("comparison.csv")).contains(model))
    }
  }
}
