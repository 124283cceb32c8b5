// Generated from Rust's Trial: see docs/architecture.md.
// format: off
package firesteel.bridge

private[firesteel] final case class Trial(
    modelType: String,
    change: String,
    settings: Seq[String],
    losses: Seq[Double],
    figures: Seq[(String, Double)],
    seconds: Double,
    hurried: Boolean
) extends Message
