// Generated from Rust's Plan: see docs/architecture.md.
// format: off
package firesteel.bridge

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.annotation.JsonDeserialize

private[firesteel] final case class Plan(
    config: JsonNode,
    card: Option[String],
    base: Option[String],
    bar: Option[Seq[Double]],
    encoder: JsonNode,
    classes: Seq[String],
    unseenClasses: Seq[String],
    @JsonDeserialize(contentAs = classOf[java.lang.Long]) benign: Seq[Long],
    @JsonDeserialize(contentAs = classOf[java.lang.Long]) unknown: Option[Long],
    fingerprint: String,
    maxSteps: Long,
    seconds: Option[Double],
    rankRows: Seq[Seq[Long]],
    blocks: Seq[Seq[Plan.Block]],
    budgetBytes: Long,
    rank: Long,
    addresses: Seq[String],
    secret: String,
    attempt: Long,
    encrypt: Boolean,
    threads: Long,
    @JsonDeserialize(contentAs = classOf[java.lang.Long]) gpu: Option[Long]
) extends Message

private[firesteel] object Plan {
  final case class Block(
      rows: Long,
      bytes: Long
  ) extends Message
}
