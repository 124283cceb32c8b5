package firesteel.app

import com.fasterxml.jackson.databind.JsonNode
import firesteel.prepare.{Preparation, Start, Unknown}
import firesteel.results.{ResultFolder, RunLog}
import firesteel.train.{Progress, Staged, Trainer}
import firesteel.{Arguments, Cleanup, Config, FiresteelException, Json, Sessions}

/** Leaves each attack class out of training in turn, and measures how much of it is still caught. */
private[app] object NoveltyCommand {

  /** Shares of the test rows that raise an alarm: of the attacks that training lacked, of the others, and of benign rows. */
  private final case class Rates(unseenCaught: Double, knownCaught: Double, falseAlarmRate: Double)
  private final case class Trial(leftOut: String, testRows: Long, classifier: Rates, novelty: Rates)

  def run(arguments: Arguments): Unit = {
    val job = arguments.config.overridden("training.novelty=true", "training.importance_rows=0")
    // Written out, so that the classifier alone has the same budget.
    val config =
      job.overridden(Config.setting("training.max_false_alarm_rate", job.effective.training.maxFalseAlarmRate))
    val least = arguments.int("least", min = 1).get
    config.trainPath
    val spark = Sessions.open(config.projectName.getOrElse("firesteel"))
    val prefix = s"${config.artifactStorage.outputDir}_novelty"
    ResultFolder.use(spark.sparkContext, arguments.get("output_dir"), prefix, resume = false) { folder =>
      RunLog.keep(folder, "novelty.log", config) { log =>
        val quiet = new Progress(None, terminal = false)
        val trials = Cleanup.using(new Trainer(spark.sparkContext, config, quiet, Some(folder.path))) { trainer =>
          def stage(withheld: Option[String]) =
            trainer.stage(Preparation.fromFiles(spark, config, Start.Fresh.copy(withheld = withheld)), config.notices)
          def trial(name: String, unseen: Seq[String], data: Staged) = {
            def under(novelty: Boolean) =
              rates(
                trainer.fit(data, config.overridden(s"training.novelty=$novelty"), None).outcome.whole,
                data.data.benign,
                unseen
              )
            val found = Trial(name, unseen.map(testRows(data)).sum, under(novelty = false), under(novelty = true))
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
            Trial(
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

  private def line(trial: Trial): String = {
    val pairs = Seq[Rates => Double](_.unseenCaught, _.knownCaught, _.falseAlarmRate).map { rate =>
      Seq(trial.classifier, trial.novelty).map(rates => Progress.decimal(rate(rates), 4)).mkString(" ")
    }
    f"${trial.leftOut}%-24s ${Progress.count(trial.testRows.toDouble)}%9s  ${pairs.mkString("  ")}"
  }
}
