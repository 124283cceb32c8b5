package firesteel.bridge

/** Scoring by rust/score; rust/jni/src/score.rs has the other halves. Bytes are of [[Wire]].
  *
  * Records have the model's columns first. If they are `windowed`, each row's window follows those.
  */
private[firesteel] final class ScoreNative private () {

  /** Returns a handle that threads may share, and that `closeModel` must get. */
  @native def openModel(card: String, weights: Array[Byte]): Long
  @native def closeModel(model: Long): Unit

  /** For each row the prediction (NaN if there is none), logits and probabilities; each row's score; and a watch. */
  @native def score(model: Long, records: Long, windowed: Boolean): Array[Byte]

  /** From the starts and the values of dense samples to a byte for each, which is 1 for an alarm. */
  @native def alarms(model: Long, samples: Array[Byte]): Array[Byte]

  /** For each of these rows its reasons, each with its column's name, its value and its contribution. */
  @native def explain(model: Long, records: Long, windowed: Boolean, rows: Array[Int]): Array[Byte]

  /** For `Job` of rust/jni/src/stage.rs. Returns a handle for one thread, which `closeStage` must get. */
  @native def openStage(model: Long, job: String): Long

  /** The output's `header`, the `names` that it gives the input's columns, and `notices`. */
  @native def describeStage(stage: Long): String

  /** The rows with their answers, as the output has them. It closes the records. */
  @native def write(stage: Long, records: Long): Array[Byte]
  @native def tally(stage: Long): String
  @native def closeStage(stage: Long): Unit

  /** What to tell the user of a list of tallies. Throws if more than this share of the rows got no answer. */
  @native def judge(model: Long, tallies: String, maxMalformedShare: Double, alertsOnly: Boolean): String

  /** From messages of JSON to records of the model's input columns. */
  @native def readFlows(model: Long, messages: Array[Byte]): Long

  /** The messages are followed by each one's window. For each it gives the kind and the verdict that the monitor counts,
    * the alarm if it is one, and the message as strict JSON if it was not that. A watch follows.
    */
  @native def scoreFlows(model: Long, messages: Array[Byte], benign: Array[Int]): Array[Byte]
}

private[firesteel] object ScoreNative {
  private lazy val instance = {
    val _ = Native()
    new ScoreNative()
  }

  def apply(): ScoreNative = instance
}
