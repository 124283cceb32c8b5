package firesteel.app

import firesteel.ml.NeuralClassificationModel
import firesteel.prepare.Benign
import firesteel.read.{Cells, Leaves, Names, Readers}
import firesteel.results.{ResultFolder, RunLog}
import firesteel.train.{Progress, StoredModel}
import firesteel.{Arguments, Cleanup, Config, FiresteelException, Json, Sessions, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.sql.functions.{col, lit}
import org.apache.spark.sql.{Column, DataFrame}

/** Sets the alarm threshold again from benign rows. The weights stay as they are. */
private[app] object CalibrateCommand {
  private val (chosen, probabilities) = ("_firesteel_class", "_firesteel_probabilities")

  /** Copies of a row must lie clearly below the threshold, also where another CPU or ONNX rounds their logits otherwise. */
  private def above(score: Double) = score + 1e-12 + 2e-4 * score * (1 - score)

  def run(arguments: Arguments): Unit = {
    val storage = new Storage(Sessions.hadoopConf)
    val (location, path, output) =
      (arguments.required("model"), arguments.required("input"), arguments.required("output_dir"))
    val config = ModelInput.config(arguments, storage)
    val spark = Sessions.open("firesteel calibrate")
    StoredModel.load(location, storage).classifierFor("calibrate")
    val model = NeuralClassificationModel.load(location)
    val (stored, classes) = (model.stored, model.stored.classes)
    val benign = if (config.dataSource.benignLabel.isDefined) Benign(config, classes) else stored.benign
    if (benign.isEmpty) {
      throw FiresteelException(
        s"name the benign class in data_source.benign_label: the model has ${Names.some(classes, 30)}"
      )
    }
    val budget =
      config.training.maxFalseAlarmRate.orElse(scala.util.Try(model.getMaxFalseAlarmRate).toOption).getOrElse {
        throw FiresteelException(
          "the model has no budget of false alarms: add one, such as training.max_false_alarm_rate=0.01"
        )
      }
    ResultFolder.use(spark.sparkContext, Some(output), output, resume = false) { folder =>
      RunLog.keep(folder, "calibrate.log", config) { log =>
        val table = Readers.table(spark, path, config, stored.encoder.expected)
        table.notices.foreach(log.notice)
        val input = Readers.explained(path, config)(table.frame)
        val isAttack = attacks(model, benign, config)
        val scored = model
          .setRawPredictionCol("")
          .setPredictionCol(chosen)
          .setProbabilityCol(probabilities)
          .setExplanationCol("")
          .transform(input)
          .select(label(model, input), col(chosen), col(probabilities))
        // The kind of a row, and its probability of being an attack.
        val rows = scored.rdd.map { row =>
          if (row.isNullAt(1)) ("unscored", 0.0)
          else if (isAttack(row.get(0))) ("attack", 0.0)
          else {
            val kind = if (benign.contains(row.getDouble(1).toInt)) "quiet" else "alarm"
            (kind, 1 - benign.map(row.getAs[Vector](2).apply).sum)
          }
        }
        val (threshold, flagged, counts) = Cleanup.after {
          val counts = rows.cache().keys.countByValue().toMap.withDefaultValue(0L)
          val odds = rows.filter(row => row._1 == "quiet" || row._1 == "alarm").values
          val allowed = (budget * check(counts, budget, table.name, config, log)).toInt
          val highest = odds.top(allowed + 1)
          val threshold = highest.lift(allowed).fold(0.0)(above)
          if (allowed > 0 && highest.head < threshold)
            log.warn(
              "More benign rows than the budget allows share the model's highest score, so it may now raise no alarm " +
                "at all. Train again, with these rows among the benign ones."
            )
          (threshold, highest.count(_ >= threshold), counts)
        }(rows.unpersist())
        val used = counts("quiet") + counts("alarm")
        val before = counts("alarm").toDouble / used
        stored.withThreshold(benign, threshold).exportTo(folder)
        val saved = new Path(storage.qualified(location), "config.yaml")
        if (storage.exists(saved))
          folder.text(
            saved.getName,
            Config.fromBytes(storage.read(saved), Seq(Config.setting("training.max_false_alarm_rate", budget))).yaml
          )
        val figures = Seq(
          "benign_rows" -> used,
          "false_alarm_rate_before" -> before,
          "max_false_alarm_rate" -> budget,
          "alarm_threshold" -> threshold
        )
        folder.text("calibration.json", Json.pretty(Json.obj(("format_version" -> 1) +: figures: _*)))
        log.info(
          s"The model flagged ${Progress.decimal(before, 4)} of ${Progress.count(used.toDouble)} benign rows. With the " +
            s"threshold ${Progress.decimal(threshold, 6)} it flags ${Progress.decimal(flagged.toDouble / used, 4)}."
        )
        log.info(s"results: $folder")
      }
    }
  }

  /** The input's labels, if it has any. */
  private def label(model: NeuralClassificationModel, input: DataFrame): Column = {
    val leaves = new Leaves(input.schema, "the input")
    leaves.index.find(model.stored.encoder.label.getOrElse("label")).fold(lit(null))(leaves.all(_).scalar)
  }

  /** A label may be the class's name or its index. */
  private def attacks(model: NeuralClassificationModel, benign: Seq[Int], config: Config): Any => Boolean = {
    val (source, code) =
      (Json.parse(model.stored.encoder.json).path("source"), model.stored.encoder.coder(model.stored.classes))
    val cells = new Cells(Json.strings(source.path("missing_values")) ++ config.dataSource.missingValues)
    val patterns = config.dataSource.benignLabel.toSeq.flatten
    value =>
      cells.label(value).exists(label => !benign.contains(code(label)) && Benign.matching(patterns, Seq(label)).isEmpty)
  }

  /** Returns the benign rows. */
  private def check(counts: Map[String, Long], budget: Double, input: String, config: Config, log: Progress): Long = {
    val (used, unscored) = (counts("quiet") + counts("alarm"), counts("unscored"))
    if (unscored > config.dataSource.maxMalformedShare * counts.values.sum)
      throw FiresteelException(
        s"$unscored rows of $input cannot be scored. Mend them, or raise data_source.max_malformed_share"
      )
    if (used == 0) throw FiresteelException(s"$input has no benign row. Check --input")
    if (unscored > 0) log.warn(s"Left out ${Names.count(unscored, "row")} that cannot be scored.")
    if (counts("attack") > 0)
      log.notice(s"Left out ${Names.count(counts("attack"), "row")} with the label of an attack.")
    if (budget > 0 && budget * used < 10)
      log.warn(
        s"$used benign rows are too few to measure a false alarm rate of $budget: expect other traffic to differ"
      )
    used
  }
}
