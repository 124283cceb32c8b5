// Generated from Rust's Proposal: see docs/architecture.md.
// format: off
package firesteel.bridge

private[firesteel] final case class Proposal(
    change: String,
    settings: Seq[String],
    bar: Seq[Double]
) extends Message
