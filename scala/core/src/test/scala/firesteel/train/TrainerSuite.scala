package firesteel.train

import java.nio.file.{Files, Path => File}
import java.nio.{ByteBuffer, ByteOrder}
import java.util.concurrent.ConcurrentLinkedQueue

import scala.collection.JavaConverters._
import scala.concurrent.duration.Duration

import com.fasterxml.jackson.databind.JsonNode
import firesteel.ml.Training
import firesteel.model.Sample
import firesteel.read.{ReadProgress, Readers}
import firesteel.{Cleanup, Config, FiresteelException, Json, LocalSpark, Progress, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.rdd.RDD
import org.scalatest.concurrent.Eventually
import org.scalatest.funsuite.AnyFunSuite
import org.scalatest.time.{Seconds, Span}

class TrainerSuite extends AnyFunSuite with LocalSpark {
  private val Small = """
    training: {epochs: 3, batch_size: 16, num_processes: 2, learning_rate: 0.02}
    model_params: {default: {hidden_size: 10, num_layers: 2}}"""

  private def train(settings: String*): Trained = trainOn(600, 1, None, settings)
  private def resume(folder: File, settings: String*): Trained = trainOn(600, 1, Some(folder), settings)

  private def trainOn(rows: Int, seed: Int, checkpoints: Option[File], settings: Seq[String]): Trained =
    withTrainer(settings) { (trainer, config, _) =>
      trainer.fit(
        Training.stage(trainer, new Blobs(spark.sparkContext, rows, seed)),
        config,
        checkpoints.map(f => new Path(f.toUri))
      )
    }

  /** Also checks that staging is gone afterwards, whatever happened. */
  private def withTrainer[T](settings: Seq[String])(body: (Trainer, Config, File) => T): T = {
    val temp = scratch()
    val config = Config.resolve(Small, s"data_source.temp_dir=$temp" +: settings)
    val initial = Initial.of(config, new Storage(spark.sparkContext.hadoopConfiguration))
    try
      Cleanup
        .using(new Trainer(spark.sparkContext, config, new Progress(None, false), None, initial))(body(_, config, temp))
    finally { val _ = assert(files(temp).isEmpty) }
  }

  private def files(folder: File): Seq[File] = Files.walk(folder).iterator().asScala.drop(1).toVector.sortBy(_.toString)
  private def history(run: Trained, figure: String) =
    Json.items(run.outcome.whole.get("history")).map(_.get(figure).asDouble())
  private def counts(test: JsonNode) = Json.items(test.path("confusion").path("counts")).map(_.asLong())

  private def parameters(run: Trained): Array[Float] = {
    val file = ByteBuffer.wrap(run.model.weights).order(ByteOrder.LITTLE_ENDIAN)
    (8 + file.getLong(0).toInt until file.limit() by 4).map(file.getFloat(_)).toArray
  }

  private lazy val usual = train()

  test("a run learns, reports true figures, and scores every test row once") {
    val (losses, test) = (history(usual, "train_loss"), usual.outcome.whole.get("test"))
    assert(losses.size == 3 && losses.last > 0 && losses.last < losses.head / 2)
    assert(history(usual, "train_accuracy").last > 0.85 && history(usual, "rows_per_second").forall(_ > 0))
    assert(usual.outcome.whole.at("/validation/val_accuracy").asDouble() == history(usual, "val_accuracy").max)
    assert(counts(test).sum == 301)
    assert((test.at("/overlap/rows").asInt(), test.at("/overlap/seen").asInt()) == ((301, 30)))
    val importance = Json.items(test.at("/importance/columns")).map(_.get(1).asDouble())
    assert(importance.take(3).min > 0.05 && importance.drop(3).max < 0.04)
  }

  test("the same seed gives the same bytes, and another seed does not") {
    assert(train().model.weights.sameElements(usual.model.weights))
    assert(!train("training.seed=7").model.weights.sameElements(usual.model.weights))
  }

  test("rows past the memory budget are read again in each epoch, and rows within it are not") {
    def losingTheShard(budget: Int) = {
      val temp = scratch()
      val settings = Seq("epochs=60", "batch_size=2048", "num_processes=1", s"memory_budget_mb=$budget")
      val config = Config.resolve(Small, s"data_source.temp_dir=$temp" +: settings.map("training." + _))
      var shard: File = null
      val progress = new Progress(None, false) {
        override protected def epochEnded(number: Int, figures: JsonNode): Unit = if (number == 1) {
          val _ = Files.write(shard, Array.emptyByteArray)
        }
      }
      Cleanup.using(new Trainer(spark.sparkContext, config, progress, None)) { trainer =>
        val blobs = new Blobs(spark.sparkContext, 60000) { override val test: Option[RDD[Sample]] = None }
        val data = Training.stage(trainer, blobs)
        shard = files(temp).find(_.endsWith("train-0.arrows")).get
        assert(Files.size(shard) > (1 << 20))
        val run = trainer.fit(data, config, None)
        assert(Files.size(shard) == 0)
        run
      }
    }
    assert(intercept[FiresteelException](losingTheShard(budget = 1)).getMessage.contains("is truncated"))
    assert(losingTheShard(budget = 64).outcome.history.size == 60)
  }

  test("a long read says how many tasks and rows are done") {
    val (said, file) = (new ConcurrentLinkedQueue[String], scratch().resolve("rows.csv"))
    Files.write(file, ("a,b\n" + "1,2\n" * 1234).getBytes)
    val table = Readers.table(spark, file.toString, Config.resolve(""))
    ReadProgress.during(spark.sparkContext, "reading", line => said.add(line): Unit, every = Duration.Zero) {
      table.records(Seq(0)).count()
      Eventually.eventually(Eventually.timeout(Span(30, Seconds)))(
        assert(said.contains("reading: 1 of 1 tasks, 1,234 rows"))
      )
    }
  }

  test("two ranks of batch B, or two accumulated batches, take the steps of one rank of batch 2B") {
    def run(settings: String*) =
      parameters(train(Seq("model_params.default.dropout=0", "training.best_metric=loss") ++ settings: _*))
    val whole = run("training.num_processes=1", "training.batch_size=600")
    val others = Seq(
      run("training.batch_size=300"),
      run("training.num_processes=1", "training.batch_size=300", "training.accumulation_steps=2")
    )
    for (other <- others) assert(whole.zip(other).map { case (a, b) => (a - b).abs }.max < 1e-4)
  }

  test("one row on two ranks, and fewer rows than a batch, still train") {
    for (rows <- Seq(1, 7)) {
      val losses = history(trainOn(rows, 1, None, Seq("model_params.default.dropout=0")), "train_loss")
      assert(losses.last < losses.head)
    }
  }

  test("a resumed run equals an unbroken one, also from within an epoch and past a damaged checkpoint") {
    val (folder, settings) = (scratch(), Seq("training.batch_size=4", "training.checkpoint_seconds=0"))
    val whole = resume(folder, settings: _*)
    val newest = files(folder).last
    assert(files(folder).map(_.getFileName.toString.contains("step-000000000064")) == Seq(false, true, false))
    Files.write(newest, Files.readAllBytes(newest).dropRight(9))
    val resumed = resume(folder, settings: _*)
    assert(resumed.model.weights.sameElements(whole.model.weights))
    assert(history(resumed, "train_loss") == history(whole, "train_loss"))
    // Times are never the same twice, so these epochs were not run again.
    assert(history(resumed, "seconds").take(2) == history(whole, "seconds").take(2))

    val onOne = resume(folder, "training.num_processes=1", "training.epochs=4")
    assert(
      history(onOne, "train_loss").size == 4 && history(onOne, "train_loss").startsWith(history(whole, "train_loss"))
    )
    assert(intercept[FiresteelException](trainOn(600, 5, Some(folder), Nil)).getMessage.contains("other data"))
    val wider = intercept[FiresteelException](resume(folder, "model_params.gru.hidden_size=12"))
    assert(wider.getMessage.contains("another model"))
  }

  /** What many rows get by default. */
  private val ByLoss = Seq("learning_rate=null", "sampling=loss", "average_weights=true").map("training." + _)

  private val Variants = Seq("training.model_type=gru", "training.model_type=mlp", "network.local_steps=5")

  for (variant <- Variants) test(s"under Muon and sampling by loss, a resumed run equals an unbroken one: $variant") {
    val folder = scratch()
    val settings = ByLoss ++ Seq(variant, "training.batch_size=4", "training.checkpoint_seconds=0")
    def run(more: String*) = trainOn(3000, 1, Some(folder), settings ++ more)
    val whole = run()
    val trained = history(whole, "rows")
    assert(trained.head == 3000 && trained.last < 2400 && history(whole, "val_accuracy").last > 0.85)
    // Takes the run back into its last epoch, and then to the end of the one before.
    for (lost <- 1 to 2) {
      val saved = files(folder).filter(_.toString.endsWith(".ckpt"))
      assert(saved.map(_.toString.endsWith("step-000000000000.ckpt")) == Seq(true, false, true))
      saved.takeRight(lost).foreach(Files.delete)
      val resumed = run()
      assert(resumed.model.weights.sameElements(whole.model.weights))
      assert(history(resumed, "train_loss") == history(whole, "train_loss") && history(resumed, "rows") == trained)
      assert(history(resumed, "seconds").take(2) == history(whole, "seconds").take(2))
    }
    // The chances belong to the shards, so other ranks begin with every row.
    assert(history(run("training.num_processes=1", "training.epochs=4"), "rows") == trained :+ 3000.0)
    assert(intercept[FiresteelException](run("training.optimizer=adamw")).getMessage.contains("training.optimizer"))
  }

  test("sampling by loss draws from shards that do not fit in memory, and estimates the figures of all rows") {
    val settings = ByLoss ++ Seq(
      "training.batch_size=512",
      "training.memory_budget_mb=1",
      "training.model_type=mlp",
      "model_params.mlp={hidden_size: 64, dropout: 0}"
    )
    def sampling(how: String) = trainOn(90000, 1, None, settings :+ s"training.sampling=$how")
    val (drawn, all) = (sampling("loss"), sampling("uniform"))
    assert(history(all, "rows").forall(_ == 90000) && history(drawn, "rows").last < 60000)
    for (figure <- Seq("train_loss", "train_accuracy"))
      assert((history(drawn, figure).last - history(all, figure).last).abs < 0.02, figure)
  }

  test("a local run has every core, and an mlp starts from weights that another number of rows gave") {
    val cores = 2.min(Runtime.getRuntime.availableProcessors())
    assert(withTrainer(Seq("training.num_processes=1"))((trainer, _, _) => trainer.slots.threads) == cores)
    val ensemble = train("training.model_type=mlp", "training.epochs=1")
    val file = Files.write(scratch().resolve("weights.safetensors"), ensemble.model.weights)
    val again =
      trainOn(40000, 1, None, Seq("training.model_type=mlp", s"training.init_from=$file", "training.epochs=0"))
    assert(again.model.weights.sameElements(ensemble.model.weights))
  }

  /** Leaves the sizes and the recipe to the run. */
  private val Open =
    Seq("model_params=null", "training={model_type: mlp, num_processes: 2, epochs: 1, importance_rows: 0}")

  private def sizes(run: Trained) =
    Seq("hidden_size", "members").map(key => Json.parse(run.model.card).get("model").get(key).asInt())

  for (steps <- Seq(1, 5)) test(s"an easy task gets a narrow network and a screened first epoch: $steps local steps") {
    val folder = scratch()
    val settings = Open ++ Seq("training.batch_size=64", "training.checkpoint_seconds=0", s"network.local_steps=$steps")
    def run() = trainOn(40000, 1, Some(folder), settings)
    val whole = run()
    assert(sizes(whole) == Seq(128, 1) && history(whole, "val_accuracy").head > 0.9)
    assert(history(whole, "rows").head < 25000 && (history(whole, "train_accuracy").head - 0.96).abs < 0.02)
    // Takes the run back into its first epoch.
    Files.delete(files(folder).filter(_.toString.endsWith(".ckpt")).last)
    val resumed = run()
    assert(resumed.model.weights.sameElements(whole.model.weights))
    assert(history(resumed, "train_loss") == history(whole, "train_loss"))

    val file = Files.write(scratch().resolve("weights.safetensors"), whole.model.weights)
    assert(sizes(trainOn(600, 1, None, Open :+ s"training.init_from=$file")) == Seq(128, 1))
  }

  test("noisy labels get an ensemble, whose saved settings give the run again") {
    def run(settings: Seq[String]) = withTrainer(Open ++ settings :+ "model_params.mlp.num_layers=1") {
      (trainer, config, _) =>
        def flipped(rows: Int, seed: Int) = {
          val all = Blobs.samples(rows, seed).zipWithIndex
          spark.sparkContext.parallelize(all.map { case (row, at) => if (at % 4 == 0) row.copy(label = 0) else row }, 2)
        }
        val blobs = new Blobs(spark.sparkContext, 1) {
          override val train: RDD[Sample] = flipped(40000, 1)
          override val validation: RDD[Sample] = flipped(4000, 2)
        }
        trainer.fit(Training.stage(trainer, blobs), config, None)
    }
    val first = run(Nil)
    assert(sizes(first) == Seq(256, 8) && run(first.outcome.settings).model.weights.sameElements(first.model.weights))
  }

  test("a time limit hurries a run through its schedule, and one that leaves room changes nothing") {
    val hurried = train("training.time_limit=4", "training.epochs=100000")
    val rates = history(hurried, "learning_rate")
    assert(rates.size < 100000 && rates.last < rates.max / 2 && history(hurried, "val_accuracy").max > 0.85)
    assert(train("training.time_limit=86400").model.weights.sameElements(usual.model.weights))
  }

  test("a plateau cuts the rate, and early stopping ends the run") {
    val stalled =
      Seq("training.learning_rate=1e-9", "training.epochs=9", "training.scheduler={patience: 0, factor: 0.5}")
    val run = train(stalled :+ "training.early_stopping_patience=3": _*)
    assert(history(run, "learning_rate") == Seq(1e-9, 1e-9, 5e-10, 2.5e-10))
  }

  test("an alarm threshold is stored in the model, and trades detections for false alarms") {
    val strict = train("training.max_false_alarm_rate=1")
    assert(Json.parse(strict.model.card).at("/alarm/threshold").isNumber)
    assert(strict.outcome.whole.at("/test/detection/false_alarm_rate").asDouble() == 1)
    assert(usual.outcome.whole.at("/test/detection/false_alarm_rate").asDouble() < 0.2)
  }

  test("no epochs evaluate the weights that a run starts from") {
    val file = Files.write(scratch().resolve("weights.safetensors"), usual.model.weights)
    val run = train(s"training.init_from=$file", "training.epochs=0")
    assert(
      run.model.weights.sameElements(usual.model.weights) && counts(run.outcome.whole.get("test")) == counts(
        usual.outcome.whole.get("test")
      )
    )
    val error = intercept[FiresteelException](train(s"training.init_from=$file", "model_params.gru.hidden_size=12"))
    assert(error.getMessage.contains("gru.weight_ih_l0"))
  }

  test("too many ranks, a diverging loss and a truncated shard each end in one clear message") {
    assert(intercept[FiresteelException](train("training.num_processes=3")).getMessage.contains("only 2 slots"))
    assert(
      intercept[FiresteelException](train("training.learning_rate=1e30")).getMessage.contains("training.learning_rate")
    )
    val truncated = intercept[FiresteelException](withTrainer(Nil) { (trainer, config, temp) =>
      val data = Training.stage(trainer, new Blobs(spark.sparkContext, 100))
      val shard = files(temp).find(_.endsWith("test-1.arrows")).get
      Files.write(shard, Files.readAllBytes(shard).dropRight(20))
      trainer.fit(data, config, None)
    })
    assert(truncated.getMessage.contains("test-1.arrows is truncated"))
  }
}
