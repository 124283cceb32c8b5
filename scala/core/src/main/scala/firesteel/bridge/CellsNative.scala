package firesteel.bridge

/** The rules for values of rust/cells; rust/jni/src/cells.rs has the other halves. Bytes are of [[Wire]], and lists of
  * names and other structures are JSON.
  */
private[firesteel] final class CellsNative private () {

  /** Returns a handle that `closeRecords` must get. */
  @native def openRecords(rows: Array[Byte], width: Int): Long
  @native def rows(records: Long, columns: Array[Int]): Array[Byte]
  @native def length(records: Long): Int

  /** Each row's time in this column, or NaN. */
  @native def times(records: Long, column: Int): Array[Double]
  @native def closeRecords(records: Long): Unit

  @native def tidy(text: String): String
  @native def fold(text: String): String
  @native def key(name: String): String
  @native def distinct(header: String): String

  /** The one of `names` that `name` may be a misspelling of, or null. */
  @native def near(names: String, name: String): String

  /** Throws if one of `wanted` is not among `names`. */
  @native def requireColumns(names: String, owner: String, wanted: String, remedy: String): Unit

  /** NaN if it is none. */
  @native def number(text: String): Double
  @native def time(text: String): Double

  @native def isTruth(rules: Int, word: String): Boolean
  @native def isWord(text: String): Boolean

  /** A value as one text, or null. */
  @native def text(value: Array[Byte]): String

  /** The class that a text names, or null. */
  @native def label(missingValues: String, text: String): String
  @native def missingWords(missingValues: String): String

  /** For `Reading` of rust/cells/src/batch.rs. Returns a handle that `closeBuilder` must get. */
  @native def openBuilder(reading: String): Long

  /** Adds the rows from `first` on. Returns the row to go on with if the batch is full, else -1. `keys` may be null. */
  @native def addRows(builder: Long, records: Long, first: Int, keys: Array[Double]): Int

  /** Null if no row was added since the last call. */
  @native def takeBatch(builder: Long): Array[Byte]
  @native def closeBuilder(builder: Long): Unit

  /** For an encoder's `source`. Returns a handle that threads may share, and that `closeSource` must get. */
  @native def openSource(encoder: String): Long

  /** `names`, `expected` and `input_columns`, and `unexplained` with the reason if it has no typical values. */
  @native def describeSource(source: Long): String

  /** The raw values of records whose columns are the source's names, and then a window if they are `windowed`. */
  @native def samples(source: Long, records: Long, windowed: Boolean): Array[Byte]

  /** The same for a batch that a builder made; `rest` is its other arrays. If `watches`, a watch follows. */
  @native def cachedSamples(source: Long, cells: Array[Int], rest: Array[Byte], watches: Boolean): Array[Byte]
  @native def closeSource(source: Long): Unit

  @native def mergeWatches(earlier: String, later: String): String

  /** The fields of `Watch.Findings`. */
  @native def describeWatch(source: Long, watch: String): String
}

private[firesteel] object CellsNative {
  private lazy val instance = {
    val _ = Native()
    new CellsNative()
  }

  def apply(): CellsNative = instance
}
