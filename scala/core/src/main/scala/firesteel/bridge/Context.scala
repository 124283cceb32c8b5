// Generated from Rust's Context: see docs/architecture.md.
// format: off
package firesteel.bridge

import com.fasterxml.jackson.databind.JsonNode

private[firesteel] final case class Context(
    configYaml: String,
    data: JsonNode,
    notices: Seq[String],
    timings: Seq[(String, Double)],
    ranks: Long,
    unseenClasses: Seq[String],
    timeline: Option[Context.Timeline]
) extends Message

private[firesteel] object Context {
  final case class Timeline(
      splits: Seq[(String, Double, Double)],
      binSeconds: Double,
      bins: Seq[(Double, Long, Long)],
      hosts: Seq[(String, Long, Long)],
      dailyFalseAlarms: Option[Double]
  ) extends Message
}
