package firesteel.bridge

import firesteel.Cleanup
import org.apache.spark.TaskContext

/** One row in the JVM. A cursor's is valid until the next is read. Columns count within those that were asked for. */
private[firesteel] trait Record {

  /** Why the row cannot be used, or null. */
  def fault: String

  /** The row as the user would recognise it. Without a fault it may be null. */
  def excerpt: String
  def value(column: Int): Any
}

/** The causes of rust/cells/src/fault.rs that Scala tells apart. */
private[firesteel] object Record {
  val Blank: String = "blank row"
  val Unlabelled: String = "no label"
  val Header: String = "repeated header"
  val Totals: String = "totals row"
  val Summary: String = "summary below the rows"
  val Comment: String = "comment"
  val TooFew: String = "too few fields"
  val TooMany: String = "too many fields"
  val Unbalanced: String = "unbalanced quotes"

  /** Lines that hold no data, as against rows whose data is lost. */
  val Harmless: Set[String] = Set(Blank, Header, Totals, Summary, Comment)
  val ExcerptLength: Int = 500
}

/** A batch of rows that Rust holds. Those of an iterator are valid until it is asked for the next. */
private[firesteel] final class Records(val handle: Long, val width: Int) extends AutoCloseable {

  def length: Int = CellsNative().length(handle)

  /** Copies of the rows. */
  def rows: Iterator[Record] = rows(0 until width)

  def rows(columns: Seq[Int]): Iterator[Record] = {
    val (in, count) = (new Wire.Reader(CellsNative().rows(handle, columns.toArray)), columns.size)
    Iterator.continually(in).takeWhile(!_.isDone).map { _ =>
      Records.Copy(in.optional(), in.optional(), Array.fill[Any](count)(in.value()))
    }
  }

  def close(): Unit = CellsNative().closeRecords(handle)
}

private[firesteel] object Records {

  /** The place of the first column that Rust has added to records. */
  val Added: Int = 1 << 24

  private val MostRows = 1024
  private val MostBytes = 1 << 20

  private final case class Copy(fault: String, excerpt: String, values: Array[Any]) extends Record {
    def value(column: Int): Any = values(column)
  }

  /** Hands rows to Rust, a batch at a time. */
  def of(rows: Iterator[Record], width: Int): Iterator[Records] = {
    val out = new Wire.Writer
    closing(Iterator.continually(rows).takeWhile(_.hasNext).map(_ => next(rows, width, out)))
  }

  /** One batch of the rows, which the caller closes. It takes no row that it does not hold. */
  def next(rows: Iterator[Record], width: Int, out: Wire.Writer = new Wire.Writer): Records = {
    var count = 0
    while (count < MostRows && out.size < MostBytes && rows.hasNext) {
      val row = rows.next()
      out.value(row.fault).value(row.excerpt)
      var column = 0
      while (column < width) {
        out.value(row.value(column))
        column += 1
      }
      count += 1
    }
    new Records(CellsNative().openRecords(out.take(), width), width)
  }

  /** Hands rows to Rust a batch at a time, and gives what `use` makes of each batch and its records. */
  def beside[R, T](
      rows: Iterator[R],
      width: Int
  )(record: R => Record)(use: (Seq[R], Records) => Seq[T]): Iterator[T] = {
    val out = new Wire.Writer
    Iterator.continually(rows).takeWhile(_.hasNext).flatMap { _ =>
      val taken = Vector.newBuilder[R]
      val picked = rows.map { row =>
        taken += row
        record(row)
      }
      Cleanup.using(next(picked, width, out))(records => use(taken.result(), records))
    }
  }

  /** Closes each batch when the next is asked for, and the last when the task ends. */
  def closing(batches: Iterator[Records]): Iterator[Records] = new Iterator[Records] {
    private var current = Option.empty[Records]
    Option(TaskContext.get()).foreach(_.addTaskCompletionListener[Unit](_ => release()))

    def hasNext: Boolean = {
      release()
      batches.hasNext
    }

    def next(): Records = {
      release()
      current = Some(batches.next())
      current.get
    }

    private def release(): Unit = Cleanup.after(current.foreach(_.close())) { current = None }
  }
}
