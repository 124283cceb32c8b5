package firesteel.bridge

/** The host features of rust/cells/src/hosts; rust/jni/src/hosts.rs has the other halves. Bytes are of [[Wire]].
  *
  * `places` is what the method of that name gave. `seconds` has each record's time if a pattern was needed, else null.
  */
private[firesteel] final class HostsNative private () {

  /** The `features` by name, the `lead` in slices, and the `block_rows`. */
  @native def describe(): String

  /** A definition, for this section `data_source` and an input with these columns. */
  @native def define(source: String, header: String, owner: String): String
  @native def places(columns: String, header: String, owner: String): String

  /** Pairs of a slice and its flows, for records that are a partition's rows from the `first` on. */
  @native def slices(places: String, records: Long, seconds: Array[Double], partition: Int, first: Long): Array[Byte]

  /** Returns a handle that `closeSweep` must get. */
  @native def openSweep(): Long

  /** Takes all flows of the next slice. Returns the rows that `takeBlocks` would give. */
  @native def sweep(sweep: Long, slice: Array[Byte], wanted: Boolean): Int

  /** Pairs of a block, which has its partition in the upper half, and a part of its features. */
  @native def takeBlocks(sweep: Long): Array[Byte]
  @native def closeSweep(sweep: Long): Unit

  /** Closes the records, and returns them anew with their features, which are among `parts`. */
  @native def join(places: String, records: Long, seconds: Array[Double], parts: Array[Byte], first: Long): Long

  /** Of joined records. A row without a time has NaN. */
  @native def features(records: Long): Array[Byte]

  /** For a stream: each record's flow, which begins with its time, or no bytes. */
  @native def flows(places: String, records: Long, seconds: Array[Double]): Array[Byte]

  /** The features of these flows, and the state after them. A new state is no bytes. */
  @native def advance(state: Array[Byte], flows: Array[Byte]): Array[Byte]
}

private[firesteel] object HostsNative {
  private lazy val instance = {
    val _ = Native()
    new HostsNative()
  }

  def apply(): HostsNative = instance
}
