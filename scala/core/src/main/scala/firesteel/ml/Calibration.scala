package firesteel.ml

import java.io.PrintStream
import java.nio.charset.StandardCharsets.UTF_8

import scala.collection.mutable

import firesteel.model.{Benign, StoredModel}
import firesteel.read.{Names, Readers}
import firesteel.results.{ResultFolder, RunLog}
import firesteel.{Cleanup, Config, FiresteelException, Json, Progress, Storage}
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.functions.col
import org.apache.spark.sql.{DataFrame, SparkSession}

/** Sets the alarm threshold again from benign rows. The weights stay as they are. */
private[ml] object Calibration {
  private val Scored = "_firesteel_scored"
  private val Curve = "detection_curve.json"

  /** A row that has been scored. */
  private final case class Seen(isAttack: Boolean, isAlarm: Boolean, score: Double)

  /** Of the run's test rows, as rust/report writes it. The thresholds fall. */
  private final case class Tested(formatVersion: Int, thresholds: Seq[Double], detectionRates: Seq[Double]) {
    def at(threshold: Double): Double = detectionRates((thresholds.lastIndexWhere(_ >= threshold)).max(0))
  }

  /** Copies of a row must lie clearly below the threshold, also where another CPU or ONNX rounds their logits otherwise. */
  private def above(score: Double) = score + 1e-12 + 2e-4 * score * (1 - score)

  /** @param ownBudget the model's, for a config that has none */
  def apply(
      spark: SparkSession,
      stored: StoredModel,
      ownBudget: Option[Double],
      path: String,
      output: String,
      settings: Config,
      out: Option[PrintStream]
  ): StoredModel = {
    val storage = new Storage(spark.sparkContext.hadoopConfiguration)
    val config = ModelInput.config(settings, stored.classifierFor("calibrate"), path, storage)
    val isNamed = config.dataSource.benignLabel.isDefined && stored.task == Config.Task.Classification
    val benign = if (isNamed) Benign(config, stored.classes) else stored.benign
    if (benign.isEmpty)
      throw FiresteelException(
        s"name the benign class in data_source.benign_label: the model has ${Names.some(stored.classes, 30)}"
      )
    val budget = config.training.maxFalseAlarmRate.orElse(ownBudget).getOrElse {
      throw FiresteelException(
        "the model has no budget of false alarms: add one, such as training.max_false_alarm_rate=0.01"
      )
    }
    ResultFolder.use(spark.sparkContext, Some(output), output, resume = false) { folder =>
      RunLog.keep(folder, "calibrate.log", config, out) { log =>
        val table = Readers.table(spark, path, config, stored.encoder.expected)
        table.notices.foreach(log.notice)
        val rows = seen(stored, benign, Readers.explained(path, config)(table.frame), config).cache()
        val figures = Cleanup.after(measure(rows, stored, budget, table.name, config, storage, log))(rows.unpersist())
        val model = stored.withThreshold(benign, figures.alarmThreshold)
        model.exportTo(folder)
        for (name <- Seq(Curve, StoredModel.Rehearsal); contents <- stored.beside(name, storage))
          folder.file(name, contents)
        val saved =
          stored.savedConfig(storage).map(_.overridden(Config.setting("training.max_false_alarm_rate", budget)))
        saved.foreach(own => folder.text("config.yaml", own.yaml))
        folder.text("calibration.json", Json.pretty(Json.of(figures)))
        log.info(s"results: $folder")
        model.in(folder.path.toString)
      }
    }
  }

  /** @param detectionOn `input`, or `test` for the test rows of the model's run */
  private final case class Figures(
      formatVersion: Int,
      benignRows: Long,
      falseAlarmRateBefore: Double,
      maxFalseAlarmRate: Double,
      alarmThreshold: Double,
      detectionOn: Option[String],
      detectionRateBefore: Option[Double],
      detectionRate: Option[Double]
  )

  /** Nothing for a row that cannot be scored. */
  private def seen(stored: StoredModel, benign: Seq[Int], input: DataFrame, config: Config): RDD[Option[Seen]] = {
    val labels = new Labels(stored, benign, config)
    // A threshold that was set for other classes means nothing for these.
    val model = if (benign == stored.benign) stored else stored.withAlarm(benign, None)
    Scorer.added(model, input, Scored).select(labels.column(input), col(Scored)).rdd.mapPartitions { rows =>
      val known = mutable.Map.empty[Any, Boolean]
      rows.map { row =>
        val isAttack = known.getOrElseUpdate(row.get(0), labels.label(row.get(0)).exists(!labels.isBenign(_)))
        Option(row.getStruct(1)).map(own => Seen(isAttack, !benign.contains(own.getDouble(0).toInt), own.getDouble(1)))
      }
    }
  }

  private def measure(
      rows: RDD[Option[Seen]],
      stored: StoredModel,
      budget: Double,
      input: String,
      config: Config,
      storage: Storage,
      log: Progress
  ): Figures = {
    val counts = rows.map(_.map(row => (row.isAttack, row.isAlarm))).countByValue().toMap.withDefaultValue(0L)
    def count(isAttack: Boolean) = counts(Some(isAttack -> true)) + counts(Some(isAttack -> false))
    val (used, attacks, unscored) = (count(false), count(true), counts(None))
    if (unscored > config.dataSource.maxMalformedShare * counts.values.sum)
      throw FiresteelException(
        s"$unscored rows of $input cannot be scored. Mend them, or raise data_source.max_malformed_share"
      )
    if (used == 0) throw FiresteelException(s"$input has no benign row. Check --input")
    if (unscored > 0) log.warn(s"Left out ${Names.count(unscored, "row")} that cannot be scored.")
    if (attacks > 0) log.notice(s"Left out ${Names.count(attacks, "row")} with the label of an attack.")
    if (budget > 0 && budget * used < 10)
      log.warn(
        s"$used benign rows are too few to measure a false alarm rate of $budget: expect other traffic to differ"
      )

    val (scored, allowed) = (rows.flatMap(_.toSeq), (budget * used).toInt)
    val highest = scored.filter(!_.isAttack).map(_.score).top(allowed + 1)
    val threshold = highest.lift(allowed).fold(0.0)(above)
    if (allowed > 0 && highest.head < threshold)
      log.warn(
        "More benign rows than the budget allows share the model's highest score, so it may now raise no alarm " +
          "at all. Train again, with these rows among the benign ones."
      )
    val before = counts(Some(false -> true)).toDouble / used
    log.info(
      s"The model flagged ${Progress.decimal(before, 4)} of ${Progress.count(used.toDouble)} benign rows. With the threshold " +
        s"${Progress.decimal(threshold, 6)} it flags ${Progress.decimal(highest.count(_ >= threshold).toDouble / used, 4)}."
    )

    val onInput = Some(attacks.toDouble).filter(_ > 0).map { all =>
      (
        "input",
        counts(Some(true -> true)) / all,
        scored.filter(row => row.isAttack && row.score >= threshold).count() / all
      )
    }
    def tested = stored.beside(Curve, storage).map(file => Json.as[Tested](Json.parse(new String(file, UTF_8))))
    def onTest = tested.filter(_.formatVersion == 1).map { curve =>
      ("test", curve.at(stored.threshold.getOrElse(0.5)), curve.at(threshold))
    }
    val cost = onInput.orElse(onTest)
    log.info(cost.fold("What that costs in detection is not known: neither this input nor the run's test had attacks.") {
      case (where, old, now) =>
        val (which, about) =
          if (where == "input") ("this input's attacks", "") else ("the attacks in the run's test", "about ")
        s"Of $which, it detected $about${Progress.decimal(old, 4)}, and now detects $about${Progress.decimal(now, 4)}."
    })
    Figures(1, used, before, budget, threshold, cost.map(_._1), cost.map(_._2), cost.map(_._3))
  }
}
