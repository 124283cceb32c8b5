package firesteel.read

/** Input past one of these is refused. docs/data.md lists them. */
private[firesteel] object Limits {
  val Columns: Int = 4096
  val Classes: Int = 1000
  val LineBytes: Int = 16 << 20

  /** Of a vector, and of all steps of a sequence together. */
  val Values: Int = 1 << 24

  /** Model inputs that the encoder makes of raw columns. */
  val Inputs: Int = 65536

  /** Levels of JSON, and of structs. */
  val Depth: Int = 32

  /** A zip archive's entries, and how many times its size it may unpack to once that is more than a little. */
  val ArchiveEntries: Int = 10000
  val Expansion: Int = 300
  val SmallArchiveBytes: Long = 64L << 20

  /** A workbook is held in memory. */
  val WorkbookBytes: Long = 256L << 20

  /** Vectors that are wider can stay sparse. */
  val AlwaysDense: Int = 2048
}
