package firesteel.read

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.annotation.JsonDeserialize
import firesteel.bridge.Message

/** What a reader finds at the start of a text. rust/read/src/header.rs defines it, and reads it back. */
private[firesteel] final case class Header(
    format: String,
    columns: Seq[Header.Column],
    topLevel: Seq[Header.Column],
    notices: Seq[String],
    usualLabel: Option[String],
    @JsonDeserialize(contentAs = classOf[Integer]) vectorWidth: Option[Int],
    log: Option[String],
    isSplittable: Boolean
) extends Message

private[firesteel] object Header {

  /** @param kind a word, or for a list an object with the kind of its items */
  final case class Column(
      name: String,
      kind: JsonNode,
      declared: Seq[String],
      path: Seq[String],
      optional: Boolean,
      absent: Boolean
  ) extends Message
}
