package firesteel.bridge

/** The readers of rust/read; rust/jni/src/read.rs has the other halves. Structures are JSON. */
private[firesteel] final class ReadNative private () {

  /** The `Options` of a `data_source`. `names` and `layout` are the files that it names, or null. `codePage` may hold
    * the characters of an encoding's 256 bytes.
    */
  @native def options(source: String, codePage: String, names: Array[Byte], layout: Array[Byte]): String

  /** Pairs of a name and a value. */
  @native def pathColumns(path: String): String
  @native def mergeHeaders(name: String, headers: String): String
  @native def mergeSurveys(name: String, one: String, other: String): String

  /** Returns a handle that `closeReader` must get. */
  @native def openReader(name: String, options: String, constants: String): Long

  /** Stored bytes, compressed or not. None are the end, and the first must be enough to show a signature. */
  @native def push(reader: Long, bytes: Array[Byte], length: Int): Unit

  /** These give null while more must be pushed. An empty file has JSON's null for a header. */
  @native def format(reader: Long): String
  @native def header(reader: Long): String
  @native def survey(reader: Long): String

  /** Sets the columns of the records, and where they start. If `from` is above 0, the next byte is that before it. */
  @native def select(reader: Long, columns: String, from: Long, until: Long): Unit

  /** The handle of [[Records]], or 0 if more must be pushed, or -1 at the end. */
  @native def nextRecords(reader: Long): Long
  @native def closeReader(reader: Long): Unit

  @native def count(records: Long): Int

  /** The rows as they were written, as texts of [[Wire]]. */
  @native def lines(records: Long): Array[Byte]
}

private[firesteel] object ReadNative {
  private lazy val instance = {
    val _ = Native()
    new ReadNative()
  }

  def apply(): ReadNative = instance
}
