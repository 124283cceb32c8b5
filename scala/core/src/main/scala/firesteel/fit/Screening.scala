package firesteel.fit

import firesteel.model.Benign
import firesteel.read.{Names, Types}
import firesteel.split.Source

/** Which columns a model may learn from.
  *
  * @param features their positions
  * @param leftOut the others, each with the reason
  * @param clock the first column by which the rows could be put in the order of time
  * @param alone the feature that gives the label best by itself, and the order of the rows if the test rows lie among them
  */
private[firesteel] final case class Screening(
    features: Seq[Int],
    leftOut: Vector[(String, String)],
    clock: Option[String],
    alone: Seq[Alone],
    notices: Seq[String]
)

private[firesteel] object Screening {
  import Finding.{Doubt, Leak}

  private val Constant = "has one value in all training rows"
  private val Repeated = "is a second copy of the column of that name"
  val NotInherited: String = "is no input of the model in training.init_from"
  private val Numbered = """(.+)\.\d+""".r

  /** Doubts beyond these share one notice. */
  private val MostWarnings = 5
  private val ToyRows = 100

  /** What the run asks for.
    *
    * @param kept columns that the user wants, whatever they hold
    * @param inherited the columns of the model that the run starts from, whose weights fit no others
    */
  final case class Wishes(kept: Set[Int], inherited: Option[Set[Int]], isNotebook: Boolean)

  /** @param classes their names; none under regression
    * @param sizes the training rows of each class
    */
  def apply(
      source: Source,
      profiles: Vector[Profile],
      classes: Seq[String],
      sizes: Seq[Long],
      benign: Seq[Int],
      wishes: Wishes
  ): Screening = {
    val groups = if (classes.isEmpty) Seq.fill(Targets.Bands)(1L) else sizes
    val panel = new Panel(profiles.head, profiles.size, groups, benign)
    val inputRows = source.tally.usable + source.tally.faults.values.sum
    val judged = new Leaks(panel, classes, inputRows, source.reading.isSorted)(profiles.map(suspect(source, _)))
    val byName = profiles.map(column => column.name -> column).toMap
    val findings = Parallel.map(profiles.zipWithIndex) { case (column, position) =>
      def isRepeated =
        Some(column.name).collect { case Numbered(base) => base }.flatMap(byName.get).exists(column.sameAs)
      val (own, reading) = (judged(position)._1, source.reading)
      val isMeasured = suspect(source, column).isOfSensor
      // To an anomaly model, a measurement that never varied is the most telling. Any other such column may be a label.
      if (reading.findsAnomalies && column.isConstant)
        own
          .filter(_ => suspect(source, column).declared.isDefined)
          .orElse(Some(Leak(Constant)).filterNot(_ => isMeasured))
      else if (reading.findsAnomalies && !isMeasured && namesLabels(column)) Some(Leak(Leaks.Label))
      else if (reading.isHostFeature(column.name) && !column.isConstant) None
      else if (column.isConstant) Some(Leak(Constant)).filter(_ => column.rows == sizes.sum && !wishes.isNotebook)
      else if (reading.conventions.weighsEvidence) if (isRepeated) Some(Leak(Repeated)) else own
      else if (suspect(source, column).declared.contains(Leaks.Time)) own
      else
        FirstLeaks
          .reason(column, position == 0, inputRows, groups.size)
          .map(Leak)
          .orElse(own.map(one => Doubt(one.reason)))
    }
    val reasons = granted(findings.map(_.collect { case Leak(reason) => reason }), wishes, profiles.head.rows)
    val features = profiles.indices.filter(reasons(_).isEmpty)
    val leftOut = profiles.zip(reasons).collect { case (column, Some(reason)) => column.name -> reason }
    val bySkill = features.sortBy(-judged(_)._2)
    val best = bySkill.take(1).map(column => Alone(Some(profiles(column).name), judged(column)._2))
    val order =
      if (source.reading.isSorted || !source.drawsTestAtRandom) None else Some(Alone(None, panel.skillOfOrder))
    val clock =
      profiles.zip(findings).collectFirst { case (column, Some(Leak(why))) if Leaks.OfTime(why) => column.name }
    val risks = bySkill.flatMap(column => findings(column).map(profiles(column).name -> _))
    Screening(features, leftOut, clock, best ++ order, onLeftOut(leftOut) ++ onRisks(risks))
  }

  private def suspect(source: Source, column: Profile): Suspect = {
    def declares(kind: String) = source.field(column.name).fold(kind == Types.Sensor)(Types.declares(_, kind))
    val declared = Seq(Types.Time -> Leaks.Time, Types.Index -> Leaks.Id, Types.Address -> Leaks.Address).collectFirst {
      case (kind, reason) if declares(kind) => reason
    }
    // Classes never differ by letter case alone, so a column whose values do is a sensor's.
    Suspect(column, declared, declares(Types.Sensor) || column.matchCase && column.twins.nonEmpty)
  }

  /** Among benign rows alone, only its name or its words can show a second label. */
  private def namesLabels(column: Profile): Boolean =
    new Hints(column.name).ofLabel || 2 * column.words
      .filter(word => Benign.Usual.contains(Names.fold(word._1)))
      .map(_._2)
      .sum > column.rows

  /** The reasons that stand. */
  private def granted(found: Vector[Option[String]], wishes: Wishes, rows: Int): Vector[Option[String]] = {
    val strict = found.zipWithIndex.map { case (reason, column) =>
      val own = wishes.inherited.fold(reason)(all => Some(reason.getOrElse(NotInherited)).filterNot(_ => all(column)))
      own.filterNot(reason => wishes.kept(column) || wishes.isNotebook && reason == Leaks.Address)
    }
    // Where nothing else is left, a column that gives the label is the task itself.
    // In a toy table, so is one that counts.
    val lastResorts = Seq(Set(Leaks.Label)) ++ Seq(Set(Leaks.Rising, Leaks.Id)).filter(_ => rows < ToyRows)
    lastResorts.foldLeft(strict)((all, spared) => if (all.forall(_.isDefined)) all.map(_.filterNot(spared)) else all)
  }

  private def onLeftOut(leftOut: Seq[(String, String)]): Seq[String] = leftOut.map(_._2).distinct.map { reason =>
    val names = leftOut.filter(_._2 == reason).map(_._1)
    val (subject, them) = if (names.size == 1) ("it", "it") else ("each", "one")
    s"Left out ${Names.some(names)}, because $subject $reason. To keep $them, name it in data_source.keep_columns."
  }

  private def onRisks(kept: Seq[(String, Finding)]): Seq[String] = {
    val leaks = kept.collect {
      case (name, Leak(reason)) if reason != Constant && reason != Repeated =>
        s"The column $name is kept although it $reason, which can flatter the score."
    }
    val (first, rest) = kept.collect { case (name, Doubt(reason)) => name -> reason }.splitAt(MostWarnings)
    val doubts = first.map { case (name, reason) =>
      s"The column $name $reason. It is kept, but be warned that the score holds only while new rows keep to these " +
        "values. To learn without it, name it in data_source.drop_columns."
    }
    leaks ++ doubts ++ Seq(
      s"Be warned of these columns too: ${Names.some(rest.map { case (name, why) => s"$name $why" }, 50, 120)}."
    )
      .filter(_ => rest.nonEmpty)
  }
}

/** The share of the errors of guessing that a column avoids by itself, or without one the order of the rows. */
private[firesteel] final case class Alone(column: Option[String], skill: Double)
