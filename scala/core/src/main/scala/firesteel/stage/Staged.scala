package firesteel.stage

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.prepare.{Prepared, Stamped}
import firesteel.split.Reading
import firesteel.{Json, Progress}

/** Rows that have been shuffled into shards, and what was learnt about them on the way.
  *
  * @param others notices that join those on the data
  */
private[firesteel] final class Staged(
    val shards: Shards,
    val data: Prepared,
    val stamped: Option[Stamped],
    others: Seq[String]
) {
  val notices: Seq[String] = others ++ onWeights ++ Json.strings(data.report().path("notices"))
  val report: JsonNode = data.report().deepCopy[ObjectNode]().set[JsonNode]("notices", Json.array(notices))

  /** The time steps of the longest training row. */
  def maxSteps: Int =
    if (data.encoder.sparse) 1 else shards.bySplit.head.map(_.longestRow / data.encoder.columns).max.max(1)

  def summary: String = {
    val rows = Seq("training", "validation", "test").zipWithIndex.map { case (name, at) => name -> shards.rows(at) }
    val counts = rows.collect { case (name, count) if count > 0 => s"${Progress.count(count.toDouble)} $name" }
    val kind =
      if (data.classes.isEmpty) " for regression" else if (findsAnomalies) "" else s" of ${data.classes.size} classes"
    s"${counts.mkString(", ")} rows$kind"
  }

  private def findsAnomalies = data.encoder.classes(data.classes).harmless.nonEmpty

  /** Refuses weights that leave nothing to learn, and has a notice for those that leave one label. */
  private def onWeights: Option[String] = shards.bySplit.head.flatMap(_.weighted).distinct match {
    case Seq() if shards.rows(0) > 0 => throw Reading.weightless
    case Seq(only) if !findsAnomalies && !data.decisions.exists(_.inherits) =>
      val label = if (data.classes.isEmpty) java.lang.Float.intBitsToFloat(only).toString else data.classes(only)
      Some(s"Only rows of $label have a weight above 0, so the model will predict nothing else.")
    case _ => None
  }
}
