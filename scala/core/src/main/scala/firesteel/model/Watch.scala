package firesteel.model

import com.fasterxml.jackson.databind.JsonNode
import firesteel.Json
import firesteel.bridge.CellsNative
import org.apache.spark.SparkContext
import org.apache.spark.util.AccumulatorV2

/** Gathers what rust/cells notes of the rows that a model scores: values that it cannot use, and drift. Add to it only in
  * a job's last stage, where Spark counts a task once however often it runs.
  */
private[firesteel] final class Watch private () extends AccumulatorV2[String, Option[String]] {
  private var counts = Option.empty[String]

  def add(later: String): Unit = synchronized {
    counts = Some(counts.fold(later)(CellsNative().mergeWatches(_, later)))
  }
  def value: Option[String] = synchronized(counts)
  def isZero: Boolean = value.isEmpty
  def reset(): Unit = synchronized { counts = None }
  def merge(other: AccumulatorV2[String, Option[String]]): Unit = other.value.foreach(add)

  def copy(): Watch = {
    val same = new Watch
    same.merge(this)
    same
  }

  def findings(encoder: Encoder): Watch.Findings = {
    val found = Json.parse(encoder.withSource(CellsNative().describeWatch(_, value.getOrElse("{}"))))
    def strings(key: String) = Json.strings(found.get(key))
    def text(key: String) = Json.option(found.path(key)).map((_: JsonNode).asText)
    Watch.Findings(found.get("rows").asLong, strings("warnings"), strings("drifted"), text("drift"), text("unchecked"))
  }
}

private[firesteel] object Watch {

  /** @param rows those that drift was checked on
    * @param warnings all of them, `drift` included
    * @param drifted the columns that moved
    * @param unchecked a notice, for a model that cannot see drift
    */
  final case class Findings(
      rows: Long,
      warnings: Seq[String],
      drifted: Seq[String],
      drift: Option[String],
      unchecked: Option[String]
  )

  def apply(sc: SparkContext): Watch = {
    val watch = new Watch
    sc.register(watch)
    watch
  }
}
