// Generated from Rust's CommandLine: see docs/architecture.md.
// format: off
package firesteel.bridge

private[firesteel] final case class CommandLine(
    command: String,
    help: Option[String],
    dryRun: Boolean,
    config: Option[String],
    profile: Option[String],
    overrides: Seq[String],
    options: Map[String, String],
    switches: Seq[String],
    words: Seq[String]
) extends Message

private[firesteel] object CommandLine {
  object Command {
    val Demo: String = "demo"
    val Train: String = "train"
    val Cluster: String = "cluster"
    val Client: String = "client"
    val Compare: String = "compare"
    val Tune: String = "tune"
    val Predict: String = "predict"
    val Incidents: String = "incidents"
    val Serve: String = "serve"
    val Evaluate: String = "evaluate"
    val Calibrate: String = "calibrate"
    val Novelty: String = "novelty"
    val Prepare: String = "prepare"
    val Text: String = "text"
    val Monitor: String = "monitor"
    val Shell: String = "shell"
  }
}
