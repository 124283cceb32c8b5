package firesteel.bridge

import java.nio.ByteBuffer

import firesteel.FiresteelException

/** The native methods of settings, training and exports; rust/jni has their other halves. Structures travel as JSON. */
private[firesteel] final class Native private () {
  @native def resolveConfig(file: Array[Byte], overrides: String): String
  @native def effectiveConfig(config: String): String
  @native def configYaml(config: String): String
  @native def configNotices(config: String): String

  /** A list of the passwords in any tree of JSON. */
  @native def secrets(tree: String): String

  /** From a list of words to a [[CommandLine]]. */
  @native def parseCommandLine(words: String): String

  /** `[level, message]` for each record that Rust has logged since the last call. */
  @native def takeLog(): String

  /** What Rust has allocated in this process: now, or at its peak. */
  @native def heldBytes(peak: Boolean): Long

  /** An estimate of a rank's memory apart from its rows. Throws if the chosen engine cannot run the model. */
  @native def modelBytes(config: String, threads: Int, inputs: Int, classes: Int): Long

  /** Whether the model of this `model.json` has the config's type and sizes. */
  @native def hasSizes(config: String, card: String): Boolean

  /** Binds a rank's listener, and returns a handle that `closeRank` must get. */
  @native def openRank(config: String, host: String): Long
  @native def rankAddress(rank: Long): String

  /** Trains and tests, then gives `host` model.json, weights.safetensors, rehearsal.bin and outcome.json. `weights` may
    * be null.
    */
  @native def runRank(rank: Long, plan: String, weights: Array[Byte], host: Host): Unit

  /** From any thread, any number of times. It cancels `runRank`. */
  @native def closeRank(rank: Long): Unit

  /** The model inputs that an encoder makes of one time step. */
  @native def encodedWidth(encoder: String): Int

  /** From `[steps, columns]` raw values to `[steps, width]` model inputs. */
  @native def encode(encoder: String, raw: Array[Float]): Array[Float]

  /** The model as a .pth file and as ONNX. */
  @native def exportModel(card: String, weights: Array[Byte], sink: Sink): Unit
  @native def report(outcome: String, context: String, sink: Sink): Unit
  @native def compare(outcomes: String, sink: Sink): Unit

  /** For a list of [[Trial]]: the place of the `best`, and the `next` [[Proposal]]; either may be null. */
  @native def nextTrial(config: String, trials: String, secondsLeft: Double, sequences: Boolean): String
  @native def reportTrials(trials: String, best: Int, sink: Sink): Unit

  /** TensorBoard's records for `[number, figures]` of an epoch, or for `null` those that begin a file. */
  @native def events(wallTime: Double, epoch: String): Array[Byte]
}

/** Takes the files that Rust makes. */
private[firesteel] trait Sink {
  def file(name: String, contents: Array[Byte]): Unit
}

/** What Rust asks of a rank's task, on the task's own thread. */
private[firesteel] trait Host extends Sink {

  /** A direct buffer whose capacity is the block's length. It stays as it is until the next call. */
  def block(split: Int, index: Int): ByteBuffer

  /** The sample of rows of the model that is updated, or no bytes. */
  def rehearsal(): Array[Byte]

  /** Their names, newest first, as a JSON list. */
  def checkpoints(): String
  def load(checkpoint: String): Array[Byte]
  def save(epochs: Int, steps: Long, checkpoint: Array[Byte]): Unit
  def tell(event: String): Unit
}

private[firesteel] object Native {
  private lazy val instance = {
    Library.load()
    new Native()
  }

  /** Loads the library the first time. */
  def apply(): Native = instance
}

/** A failure that another attempt may not meet: a lost rank, or storage that faltered. */
private[firesteel] final class TransientException(message: String) extends FiresteelException(message)
