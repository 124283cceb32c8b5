package firesteel.ml

import java.io.PrintStream

import firesteel.model.StoredModel
import firesteel.prepare.Preparation
import firesteel.read.Readers
import firesteel.results.{ResultFolder, Results, RunLog}
import firesteel.train.Trainer
import firesteel.{Cleanup, Config, FiresteelException, Json, Storage}
import org.apache.spark.sql.SparkSession

/** How a model did on labelled rows. */
final class NeuralEvaluation private[ml] (
    /** Where the report is. */
    val resultFolder: String,
    figures: Seq[(String, Double)],
    verdict: Option[Against.Verdict]
) extends Serializable {

  /** The report's headline figures by name, such as `test_accuracy` and `test_false_alarm_rate`. */
  def metrics: Map[String, Double] = figures.toMap

  /** Whether the model beat the one that it was set against, by more than chance. */
  def isBetter: Boolean = against.isBetter

  /** The chance of so large a difference between two models that are equally good. */
  def pValue: Double = against.pValue

  private def against =
    verdict.getOrElse(throw FiresteelException("the model was not set against another: call evaluateAgainst"))
}

/** Tests a stored model on the rows of a file, and perhaps an older one beside it. */
private[ml] object Evaluation {
  def apply(
      spark: SparkSession,
      model: StoredModel,
      old: Option[StoredModel],
      input: String,
      output: String,
      settings: Config,
      out: Option[PrintStream]
  ): NeuralEvaluation = {
    val sc = spark.sparkContext
    if (old.exists(_.classes.isEmpty != model.classes.isEmpty))
      throw FiresteelException(
        "one model predicts a number and the other a class, so they cannot be compared: check --against"
      )
    val config = ModelInput
      .config(settings, model, input, new Storage(sc.hadoopConfiguration))
      .overridden(
        "training.init_from=null",
        "training.epochs=1",
        "training.max_false_alarm_rate=null",
        "training.novelty=false",
        "training.loss=null",
        "training.huber_delta=null",
        "data_source.hosts.enabled=false",
        s"training.task=${model.task}"
      )
    ResultFolder.use(sc, Some(output), output, resume = false) { folder =>
      RunLog.keep(folder, "evaluate.log", config, out) { log =>
        val figures = Cleanup.using(new Trainer(sc, config, log, Some(folder.path))) { trainer =>
          val data =
            Training.stage(trainer, Preparation.forEvaluation(spark, input, config, model.encoder, model.classes))
          val outcome = trainer.test(data, model).outcome
          val context = Results.context(trainer, data, model, config)
          Results.describe(context, folder)
          Results.report(outcome, context, folder, log)
        }
        val verdict = old.map { other =>
          val (own, theirs) = (model.encoder.expected, other.encoder.expected)
          val both = own.copy(
            columns = (own.columns ++ theirs.columns).distinct,
            optional = (own.optional ++ theirs.optional).distinct
          )
          val found = Readers.explained(input, config)(
            Against(model, other, Readers.table(spark, input, config, both).frame, config)
          )
          folder.text("against.json", Json.pretty(Json.of(found)))
          folder.text("against.txt", found.text)
          log.info("\n" + found.text)
          found.verdict
        }
        log.info(s"results: $folder")
        new NeuralEvaluation(folder.toString, figures, verdict)
      }
    }
  }
}
