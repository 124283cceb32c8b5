package firesteel.ml

import scala.collection.mutable

import firesteel.model.StoredModel
import firesteel.read.{Cells, Names, Table}
import firesteel.{Config, FiresteelException, Progress}
import org.apache.commons.math3.distribution.{BinomialDistribution, TDistribution}
import org.apache.spark.sql.functions.col
import org.apache.spark.sql.{DataFrame, Row}

/** Two models on the same rows. It is also `against.json`.
  *
  * @param measure `accuracy`; `alarm_accuracy`, where one is an anomaly model; or `rmse`
  * @param unscored rows without a label, or that either model cannot score
  */
private[ml] final case class Against(
    formatVersion: Int,
    rows: Long,
    unscored: Long,
    measure: String,
    old: Double,
    `new`: Double,
    verdict: Against.Verdict,
    classes: Seq[Against.OfClass],
    alarms: Seq[Against.Change]
) {
  def text: String = {
    def pair(first: Double, second: Double) = s"${Progress.decimal(first, 4)} ${Progress.decimal(second, 4)}"
    val table = classes.map { one =>
      f"${one.name.take(28)}%-28s ${Progress.count(one.rows.toDouble)}%10s  ${pair(one.oldRecall, one.newRecall)}  " +
        one.oldPrecision.zip(one.newPrecision).map { case (first, second) => pair(first, second) }.mkString
    }
    val head = f"${"class"}%-28s ${"rows"}%10s  ${"recall"}%-13s  precision (each pair is old, then new)"
    val changes = alarms.flatMap { change =>
      s"${change.kind.replace('_', ' ')}: ${Progress.count(change.rows.toDouble)}" +: change.examples.map("  " + _)
    }
    val judged = if (verdict.isBetter) "better" else if (verdict.isWorse) "worse" else "not different"
    val last =
      s"On ${Names.count(rows, "row")}, the ${measure.replace('_', ' ')} goes from ${Progress.figure(old)} to " +
        s"${Progress.figure(`new`)}. The new model is $judged${if (verdict.isBetter || verdict.isWorse) "," else ""} by more than chance " +
        s"(p = ${Progress.figure(verdict.pValue)}, taking the rows to be independent)."
    val left = Seq(s"Left out ${Names.count(unscored, "row")} without a label or without both answers.").filter(_ =>
      unscored > 0
    )
    (Seq(head).filter(_ => table.nonEmpty) ++ table ++ changes ++ left :+ last).mkString("", "\n", "\n")
  }
}

private[ml] object Against {
  private val Old = "_firesteel_old"
  private val New = "_firesteel_new"
  private val Chance = 0.05
  private val Examples = 3

  final case class Verdict(isBetter: Boolean, isWorse: Boolean, pValue: Double)

  /** An anomaly model has no precision for an attack, and recalls it by any alarm. */
  final case class OfClass(
      name: String,
      rows: Long,
      oldRecall: Double,
      newRecall: Double,
      oldPrecision: Option[Double],
      newPrecision: Option[Double]
  )

  /** Rows on which one model raises an alarm and the other does not. */
  final case class Change(kind: String, rows: Long, examples: Seq[String])

  def apply(model: StoredModel, old: StoredModel, input: DataFrame, config: Config): Against = {
    val labels = new Labels(model, model.benign, config)
    val scored = Scorer.added(old, Scorer.added(model, input, New), Old)
    val own = input.columns.toSeq.filter(_ != Table.Malformed)
    val rows = scored.select(
      Seq(labels.column(input), col(Old)("prediction"), col(New)("prediction")) ++ own.map(Names.column): _*
    )
    if (model.classes.isEmpty) ofNumbers(rows, labels)
    else ofClasses(rows, model, old, labels, new Labels(old, old.benign, config))
  }

  private def verdict(gain: Double, pValue: Double) =
    Verdict(gain > 0 && pValue < Chance, gain < 0 && pValue < Chance, pValue)

  /** By a paired t-test of the squared errors. */
  private def ofNumbers(rows: DataFrame, labels: Labels): Against = {
    val sums = rows.rdd
      .map { row =>
        val truth = labels.label(row.get(0)).flatMap(Cells.parse).filterNot(_ => row.isNullAt(1) || row.isNullAt(2))
        truth.map(number => Seq(1, 2).map(at => math.pow(row.getDouble(at) - number, 2))) match {
          case Some(Seq(old, now)) => Vector(1.0, 0, old, now, (old - now) * (old - now))
          case _ => Vector(0.0, 1, 0, 0, 0)
        }
      }
      .fold(Vector.fill(5)(0.0))((a, b) => a.zip(b).map(pair => pair._1 + pair._2))
    val (count, gain) = (sums(0), (sums(2) - sums(3)) / sums(0))
    val spread = math.sqrt((sums(4) / count - gain * gain).max(0) / (count - 1))
    val pValue =
      if (count < 2 || gain == 0) 1.0 else 2 * new TDistribution(count - 1).cumulativeProbability(-gain.abs / spread)
    Against(
      1,
      count.toLong,
      sums(1).toLong,
      "rmse",
      math.sqrt(sums(2) / count),
      math.sqrt(sums(3) / count),
      verdict(gain, pValue),
      Nil,
      Nil
    )
  }

  /** Rows of one label and two predictions. */
  private final case class Group(label: String, old: Int, now: Int, rows: Long, examples: Seq[String])

  /** By McNemar's exact test of the rows that only one model gets right. */
  private def ofClasses(
      rows: DataFrame,
      model: StoredModel,
      old: StoredModel,
      labels: Labels,
      oldLabels: Labels
  ): Against = {
    val counted = grouped(rows, labels)
    val (groups, byAlarm) = (counted.filter(_.label != null), Seq(model, old).exists(_.task == Config.Task.Anomaly))
    if (byAlarm && Seq(model, old).exists(_.benign.isEmpty))
      throw FiresteelException("an anomaly model can only be set against one that has a benign class: check --against")
    def sum(passes: Group => Boolean) = groups.filter(passes).map(_.rows).sum
    def alarms(group: Group) = (!old.benign.contains(group.old), !model.benign.contains(group.now))
    def wasRight(group: Group) =
      if (byAlarm) alarms(group)._1 != labels.isBenign(group.label) else oldLabels.code(group.label) == group.old
    def isRight(group: Group) =
      if (byAlarm) alarms(group)._2 != labels.isBenign(group.label) else labels.code(group.label) == group.now

    val names =
      groups.map(_.label).distinct.map(label => label -> model.classes.lift(labels.code(label)).getOrElse(label)).toMap
    val classes = groups.groupBy(group => Names.fold(names(group.label))).values.toVector.map { own =>
      val (label, all) = (own.head.label, own.map(_.rows).sum)
      val (before, now) = (own.filter(wasRight).map(_.rows).sum.toDouble, own.filter(isRight).map(_.rows).sum.toDouble)
      val (oldCode, code) = (oldLabels.code(label), labels.code(label))
      val precisions =
        Seq(before / sum(_.old == oldCode).max(1), now / sum(_.now == code).max(1)).map(Some(_).filterNot(_ => byAlarm))
      OfClass(names(label), all, before / all, now / all, precisions(0), precisions(1))
    }
    val kinds = Seq(
      ("attacks_gained", false, true),
      ("attacks_lost", false, false),
      ("false_alarms_gained", true, true),
      ("false_alarms_lost", true, false)
    )
    val changes = kinds.filter(_ => model.benign.nonEmpty && old.benign.nonEmpty).map { case (kind, isBenign, isNew) =>
      val own = groups
        .filter(group => alarms(group) == ((!isNew, isNew)) && labels.isBenign(group.label) == isBenign)
        .sortBy(-_.rows)
      Change(kind, own.map(_.rows).sum, own.flatMap(_.examples.zipWithIndex).sortBy(_._2).take(Examples).map(_._1))
    }
    val (all, won, lost) = (
      sum(_ => true),
      sum(group => isRight(group) && !wasRight(group)),
      sum(group => wasRight(group) && !isRight(group))
    )
    if (all == 0) throw FiresteelException("no row has a label and both models' answers. Check --input")
    val tail = new BinomialDistribution(Math.toIntExact(won + lost), 0.5).cumulativeProbability(won.min(lost).toInt)
    Against(
      1,
      all,
      counted.map(_.rows).sum - all,
      if (byAlarm) "alarm_accuracy" else "accuracy",
      sum(wasRight).toDouble / all,
      sum(isRight).toDouble / all,
      verdict((won - lost).toDouble, (2 * tail).min(1)),
      classes.sortBy(one => (-one.rows, one.name)),
      changes
    )
  }

  /** The rows that cannot be compared have no label. */
  private def grouped(rows: DataFrame, labels: Labels): Seq[Group] = {
    val names = rows.columns.toSeq.drop(3)
    def shown(row: Row) = names
      .zip(row.toSeq.drop(3))
      .collect { case (name, value) if value != null => s"$name=$value" }
      .mkString(" ")
      .take(400)
    val parts = rows.rdd.mapPartitions { some =>
      val groups = mutable.LinkedHashMap.empty[(Any, Any, Any), (Long, Vector[String])]
      for (row <- some) {
        val key = (row.get(0), row.get(1), row.get(2))
        val (count, examples) = groups.getOrElse(key, (0L, Vector.empty))
        groups(key) = (count + 1, if (examples.size < Examples) examples :+ shown(row) else examples)
      }
      groups.iterator.map {
        case ((label, old: Double, now: Double), (count, examples)) =>
          Group(labels.label(label).orNull, old.toInt, now.toInt, count, examples)
        case (_, (count, _)) => Group(null, 0, 0, count, Nil)
      }
    }
    parts.collect().toVector.groupBy(group => (group.label, group.old, group.now)).values.toVector.map { same =>
      same.head.copy(rows = same.map(_.rows).sum, examples = same.flatMap(_.examples).take(Examples))
    }
  }
}
