package firesteel.fit

import firesteel.model.Benign
import firesteel.read.Names

/** What speaks against a column. A reason completes a sentence that begins with the column's name. */
private[fit] sealed trait Finding { def reason: String }

private[fit] object Finding {

  /** It would flatter the score and fail on new traffic, so it is left out. */
  final case class Leak(reason: String) extends Finding

  /** It may be a leak or a true feature, which only the user can know. It is kept, with a warning. */
  final case class Doubt(reason: String) extends Finding
}

/** Weighs the [[Evidence]] on each column, its [[Shapes]] and the [[Hints]] of its name.
  *
  * @param classes their names; none under regression
  * @param inputRows all rows of the input, of which the profiles have a sample
  * @param isSorted whether Spark has sorted the rows, so that their order says nothing
  */
private[fit] final class Leaks(panel: Panel, classes: Seq[String], inputRows: Long, isSorted: Boolean) {
  import Finding.{Doubt, Leak}
  import Leaks._

  private val classWords = classes.map(Names.fold).filterNot(_.forall(_.isDigit)).toSet ++ Benign.Usual

  /** @return for each column, what speaks against it and the skill with which it alone gives the label */
  def apply(columns: Seq[Suspect]): Vector[(Option[Finding], Double)] = {
    val place = Some(panel.line(panel.rows.indices.toArray)).filterNot(_ => isSorted)
    val measured = Parallel.map(columns) { suspect =>
      val (evidence, hints) = (new Evidence(suspect.column, panel), new Hints(suspect.column.name))
      val shapes = new Shapes(evidence, hints, suspect.isOfSensor)
      val ofTime = suspect.declared.filter(_ == Time).map(Leak).orElse(shapes.ofTime(place))
      (suspect, evidence, hints, shapes, ofTime)
    }
    val time = measured.iterator.collect { case (_, evidence, _, _, Some(Leak(_))) => evidence.asLine }.collectFirst {
      case Some(line) => line
    }
    Parallel.map(measured) { case (suspect, evidence, hints, shapes, ofTime) =>
      val findings = Seq[() => Option[Finding]](
        () => suspect.declared.map(Leak),
        () =>
          Some(Leak(Label)).filter(_ => !suspect.isOfSensor && panel.isRegression && Targets.restates(suspect.column)),
        () => ofTime,
        () => shapes.ofAddress,
        () => shapes.ofId(inputRows),
        () => place.flatMap(along(_, evidence, hints, Rising)),
        () => time.flatMap(along(_, evidence, hints, Timed)),
        () =>
          Some(Leak(Label)).filter(_ =>
            !suspect.isOfSensor && !panel.isRegression && restates(evidence, hints, shapes)
          ),
        () => useful(evidence, shapes, suspect.isOfSensor || hints.ofSensor || hints.ofQuantity)
      )
      // A leak settles it, and else the first doubt counts.
      val found = findings.foldLeft(Option.empty[Finding]) {
        case (leak @ Some(Leak(_)), _) => leak
        case (doubt, next) => next().filter(own => doubt.isEmpty || own.isInstanceOf[Leak]).orElse(doubt)
      }
      (found, evidence.skill)
    }
  }

  /** A counter that often starts again, such as an engine's cycle, is a feature. One with few values may be a coarse
    * clock, or what the file was sorted by. Ports rise during a scan.
    */
  private def along(line: Line, evidence: Evidence, hints: Hints, reason: String): Option[Finding] =
    Some(line).filter(evidence.follows).map(evidence.restarts).collect {
      case restarts if evidence.variety >= 0.9 || evidence.variety > 0.5 && restarts <= line.rows.length / 100 =>
        if (hints.ofQuantity) Doubt(reason) else Leak(reason)
      case restarts if restarts <= 2 => if (hints.ofTime || hints.ofId) Leak(reason) else Doubt(reason)
    }

  /** A true feature can agree with the label in most rows, and in all rows of a small table. So it takes agreement in
    * many rows without exception, or else a name or values that speak of labels.
    */
  private def restates(evidence: Evidence, hints: Hints, shapes: Shapes): Boolean = {
    val column = evidence.column
    def byName =
      hints.ofLabel && (shapes.couldBeLabel || column.wordRows > column.numberRows) && agreement(evidence) >= Strong
    def byValues = column.words.exists(word => classWords(Names.fold(word._1))) && agreement(evidence) >= 0.95
    def byRows = column.rows >= ConvincingRows && evidence.isLabelInAllRows
    byName || !hints.ofSensor && shapes.couldBeLabel && (byValues || byRows)
  }

  private def agreement(evidence: Evidence) = evidence.skill.max(evidence.skillOfSide).max(evidence.skillOfLabel)

  /** @param isMeasured whether its file or its name says so */
  private def useful(evidence: Evidence, shapes: Shapes, isMeasured: Boolean): Option[Finding] = {
    val label = if (panel.isRegression) "the label" else "the class"
    val column = evidence.column
    def isCode = !isMeasured && (column.values <= panel.classes + 1 || column.wordRows > 0 && shapes.couldBeLabel)
    val reason =
      if (evidence.skillOfPresence >= Strong) Some(s"tells $label by whether it has a value")
      else if (evidence.skill >= 0.995) Some(s"decides $label alone")
      else if (evidence.skill >= NearlyAll) Some(s"nearly decides $label alone")
      else if (evidence.skillOfSide >= NearlyAll)
        Some(if (panel.classes > 2) "tells attacks from benign rows alone" else "nearly parts the classes alone")
      else Some("could be a noisy copy of the label").filter(_ => isCode && agreement(evidence) >= Notable)
    reason.map(Doubt)
  }
}

/** @param declared the reason to leave it out that its file gives
  * @param isOfSensor whether a sensor wrote it, which knows no label
  */
private[fit] final case class Suspect(column: Profile, declared: Option[String] = None, isOfSensor: Boolean = false)

private[fit] object Leaks {
  val Address: String = "holds network addresses"
  val Time: String = "holds times"
  val Date: String = "holds dates"
  val Clock: String = "holds times of day"
  val Id: String = "is a row id"
  val Text: String = "has another text in most rows"
  val Rising: String = "rises with the row's place in the file"
  val Timed: String = "rises with the time"
  val Label: String = "restates the label"

  /** The reasons for which a column could order the rows. */
  val OfTime: Set[String] = Set(Time, Date, Clock, Rising)

  /** Skills. */
  private val NearlyAll = 0.9
  private val Strong = 0.8
  private val Notable = 0.7

  /** A feature that is wrong in one row of twenty is right in so many in one table of twenty. */
  private val ConvincingRows = 60
}
