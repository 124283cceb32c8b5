package firesteel.ml

import java.io.PrintStream

import com.fasterxml.jackson.databind.JsonNode
import firesteel.model.Unknown
import firesteel.prepare.{Preparation, Start}
import firesteel.results.{ResultFolder, RunLog}
import firesteel.stage.Staged
import firesteel.train.Trainer
import firesteel.{Cleanup, Config, FiresteelException, Json, Progress}
import org.apache.spark.sql.SparkSession

/** Leaves each attack class out of training in turn, and measures how much of it is still caught. */
private[ml] object NoveltyTrials {

  /** Shares of the test rows that raise an alarm: of the attacks that training lacked, of the others, and of benign rows. */
  private final case class Rates(unseenCaught: Double, knownCaught: Double, falseAlarmRate: Double)
  private final case class Result(leftOut: String, testRows: Long, classifier: Rates, novelty: Rates)

  /** @param least the test rows that a class needs
    * @return the result folder
    */
  def apply(spark: SparkSession, own: Config, least: Int, named: Option[String], out: Option[PrintStream]): String = {
    val job = own.overridden("training.novelty=true", "training.importance_rows=0")
    // Written out, so that the classifier alone has the same budget.
    val config =
      job.overridden(Config.setting("training.max_false_alarm_rate", job.effective.training.maxFalseAlarmRate))
    config.trainPath
    if (config.training.initFrom.isDefined)
      throw FiresteelException(
        "the model in training.init_from may know the class that is left out: leave that setting out"
      )
    val prefix = s"${config.artifactStorage.outputDir}_novelty"
    ResultFolder.use(spark.sparkContext, named, prefix, resume = false) { folder =>
      RunLog.keep(folder, "novelty.log", config, out) { log =>
        val quiet = new Progress(None, terminal = false)
        val trials = Cleanup.using(new Trainer(spark.sparkContext, config, quiet, Some(folder.path))) { trainer =>
          def stage(withheld: Option[String]) =
            Training.stage(
              trainer,
              Preparation.fromFiles(spark, config, Start.Fresh.copy(withheld = withheld)),
              config.notices
            )
          def trial(name: String, unseen: Seq[String], data: Staged) = {
            def under(novelty: Boolean) =
              rates(
                trainer.fit(data, config.overridden(s"training.novelty=$novelty"), None).outcome.whole,
                data.data.benign,
                unseen
              )
            val found = Result(name, unseen.map(testRows(data)).sum, under(novelty = false), under(novelty = true))
            log.info(line(found))
            found
          }
          val whole = stage(None)
          whole.notices.foreach(log.notice)
          val classes = whole.data.classes
          val absent = whole.data.unseenClasses.diff(whole.data.benign.map(classes ++ whole.data.unseenClasses))
          val attacks = classes.indices.filterNot((whole.data.benign ++ Unknown.among(classes)).toSet).map(classes)
          val chosen = attacks.filter(name => testRows(whole)(name) >= least && attacks.size > 1)
          val hasNew = absent.map(testRows(whole)).sum >= least
          if (chosen.isEmpty && !hasNew)
            throw FiresteelException(
              s"nothing can be left out: that needs two attack classes, and one with $least test rows. Lower --least, or add rows"
            )
          log.info(Heading)
          val inTest = Seq(whole).filter(_ => hasNew).map(trial("(only in the test rows)", absent, _))
          val inTurn = chosen.map(name => trial(name, Seq(name), stage(Some(name))))
          val means = Seq(inTurn).filter(_.nonEmpty).map { all =>
            Result(
              "(mean of the classes)",
              all.map(_.testRows).sum,
              mean(all.map(_.classifier)),
              mean(all.map(_.novelty))
            )
          }
          means.map(line).foreach(log.info)
          inTest ++ inTurn ++ means
        }
        quiet.warnings.distinct.foreach(log.warn)
        folder.text("novelty.json", Json.pretty(Json.obj("format_version" -> 1, "trials" -> trials)))
        log.info(s"results: $folder")
        folder.toString
      }
    }
  }

  private def testRows(data: Staged): Map[String, Long] =
    Json.items(data.report.path("classes")).map(row => row.get("name").asText -> row.get("test").asLong).toMap

  private def rates(outcome: JsonNode, benign: Seq[Int], unseen: Seq[String]): Rates = {
    val classes = Json.strings(outcome.get("classes"))
    val rows = Json.items(outcome.at("/test/confusion/counts")).map(_.asDouble).grouped(classes.size).toVector
    def flagged(some: Seq[Int]) =
      some.map(truth => rows(truth).sum - benign.map(rows(truth)).sum).sum / some.map(rows(_).sum).sum.max(1)
    val (lacked, known) = classes.indices.filterNot(benign.contains).partition(truth => unseen.contains(classes(truth)))
    Rates(flagged(lacked), flagged(known), flagged(benign))
  }

  private def mean(all: Seq[Rates]): Rates =
    Rates(
      all.map(_.unseenCaught).sum / all.size,
      all.map(_.knownCaught).sum / all.size,
      all.map(_.falseAlarmRate).sum / all.size
    )

  private val Heading = "Each pair is the classifier alone, then with training.novelty.\n" +
    f"${"left out"}%-24s ${"test rows"}%9s  ${"unseen caught"}%13s  ${"known caught"}%13s  ${"false alarms"}%13s"

  private def line(trial: Result): String = {
    val pairs = Seq[Rates => Double](_.unseenCaught, _.knownCaught, _.falseAlarmRate).map { rate =>
      Seq(trial.classifier, trial.novelty).map(rates => Progress.decimal(rate(rates), 4)).mkString(" ")
    }
    f"${trial.leftOut}%-24s ${Progress.count(trial.testRows.toDouble)}%9s  ${pairs.mkString("  ")}"
  }
}
