package firesteel.split

import java.util.Arrays

import scala.collection.mutable

import firesteel.bridge.{CellsNative, Wire}
import firesteel.model.{Encoder, Samples}
import firesteel.read.Cells

/** A few thousand labelled rows, parsed once and cached. Row `r` has the cells `offsets(r) until offsets(r + 1)`.
  *
  * @param labels
  *   indices into `labelNames`
  * @param targets
  *   under regression the cell of each row's label, else empty
  * @param weights
  *   the bits of each `Float`
  * @param parts
  *   the split of each row where the input has decided it, else empty
  * @param keys
  *   the [[SplitKey]] of each row where there is one, else empty
  * @param indices
  *   beside `cells` for sparse vectors, else empty
  * @param words
  *   what the cells from [[Cells.Word]] up stand for
  * @param largePlaces
  *   the cells, ascending, in which a `Float` has rounded a whole number; `largeValues` has those numbers
  * @param stamps
  *   where the report is to tell of them
  * @param tally
  *   of these rows, and of those that were left out between them
  */
private[firesteel] final class Batch(
    val labels: Array[Int],
    val labelNames: Array[String],
    val targets: Array[Int],
    val weights: Array[Int],
    val parts: Array[Int],
    val keys: Array[Double],
    val offsets: Array[Int],
    val cells: Array[Int],
    val indices: Array[Int],
    val words: Array[String],
    val largePlaces: Array[Int],
    val largeValues: Array[Long],
    val stamps: Stamps,
    val tally: Tally
) extends Serializable {
  def rows: Int = labels.length

  /** The raw values that an encoder makes of these rows.
    *
    * @param places for each raw column, its place among the `width` cells of a step
    */
  def samples(encoder: Encoder, places: Array[Int], width: Int, watches: Boolean = false): Samples = {
    val rest = new Wire.Writer().ints(offsets).ints(indices).texts(words)
    rest.ints(largePlaces).longs(largeValues).int(width).ints(places)
    val bytes = encoder.withSource(CellsNative().cachedSamples(_, cells, rest.take(), watches))
    new Samples(new Wire.Reader(bytes), encoder.sparse)
  }

  def word(cell: Int): String = words(cell - Cells.Word)

  /** The whole number of the cell at this place, if it is of a size at which a `Float` skips some, and fits a `Long`. */
  def large(at: Int): Option[Long] = {
    val size = math.abs(Cells.number(cells(at)))
    if (!(size >= Batch.LastExact)) None
    else {
      val found = Arrays.binarySearch(largePlaces, at)
      if (found >= 0) Some(largeValues(found))
      else Some(Cells.number(cells(at)).toLong).filter(_ => size > Batch.LastExact && size < Long.MaxValue.toFloat)
    }
  }

  /** The number of the cell at this place, with its whole part exact as far as a `Double` can; else NaN. */
  def exact(at: Int): Double = large(at).fold(Cells.number(cells(at)).toDouble)(_.toDouble)
}

private[firesteel] object Batch {
  private val LastExact = (1 << 24).toFloat

  /** From the bytes of a builder in rust/cells. */
  def of(bytes: Array[Byte]): Batch = {
    val in = new Wire.Reader(bytes)
    val (labels, names, targets, weights, parts) = (in.ints(), in.texts(), in.ints(), in.ints(), in.ints())
    val (keys, offsets, cells, indices, words) = (in.doubles(), in.ints(), in.ints(), in.ints(), in.texts())
    val (largePlaces, largeValues, stamps) = (in.ints(), in.longs(), Stamps(in.doubles(), in.ints(), in.texts()))
    val (wordCounts, firstWords) = (in.longs(), in.texts())
    val (tally, counts) = (new Tally(wordCounts.length), new Array[Long](names.length))
    labels.indices.foreach(row => counts(labels(row)) += 1)
    tally.labels ++= names.zip(counts).filter(_._2 > 0)
    for (column <- wordCounts.indices if wordCounts(column) > 0) {
      tally.words(column) = wordCounts(column)
      tally.firstWords(column) = firstWords(column)
    }
    tally.values = cells.length.toLong
    tally.widths = Set(in.int()) - 0
    tally.notFinite = in.long()
    for (_ <- 0 until in.int()) {
      val cause = in.text()
      tally.faults(cause) = in.long()
      tally.samples(cause) = in.texts().toVector
    }
    new Batch(
      labels,
      names,
      targets,
      weights,
      parts,
      keys,
      offsets,
      cells,
      indices,
      words,
      largePlaces,
      largeValues,
      stamps,
      tally
    )
  }
}

/** Each row's time in seconds or NaN, and its source as an index into `hostNames`; or all empty. */
private[firesteel] final case class Stamps(times: Array[Double], hosts: Array[Int], hostNames: Array[String])

/** Some rows of a batch, in order. */
private[firesteel] final case class Slice(batch: Batch, rows: Array[Int])

/** Counts that travel with the rows and are summed from job results, so that a retried task counts once. */
private[firesteel] final class Tally(columns: Int) extends Serializable {

  /** Usable rows, by label as written. */
  val labels: mutable.Map[String, Long] = mutable.Map.empty

  /** Rows left out, by cause. */
  val faults: mutable.Map[String, Long] = mutable.Map.empty

  /** The first rows of each cause. */
  val samples: mutable.Map[String, Vector[String]] = mutable.Map.empty

  /** For each raw column, its cells that are words, and the first of them. */
  val words: Array[Long] = new Array(columns)
  val firstWords: Array[String] = new Array(columns)

  /** Of vectors: their sizes, their stored values, and those that were not finite. */
  var widths: Set[Int] = Set.empty
  var values: Long = 0
  var notFinite: Long = 0

  def usable: Long = labels.values.sum

  /** Adds the counts of later rows to these. */
  def add(later: Tally): Tally = {
    later.labels.foreach { case (label, rows) => labels(label) = labels.getOrElse(label, 0L) + rows }
    later.faults.foreach { case (cause, rows) => faults(cause) = faults.getOrElse(cause, 0L) + rows }
    later.samples.foreach { case (cause, rows) =>
      samples(cause) = (samples.getOrElse(cause, Vector.empty) ++ rows).take(Tally.Samples)
    }
    words.indices.foreach { column =>
      words(column) += later.words(column)
      if (firstWords(column) == null) firstWords(column) = later.firstWords(column)
    }
    widths ++= later.widths
    values += later.values
    notFinite += later.notFinite
    this
  }
}

private[firesteel] object Tally {
  private val Samples = 10
}

/** A growing array of unboxed numbers. */
private[firesteel] final class Ints(capacity: Int = 64) {
  private[this] var values = new Array[Int](capacity)
  var size: Int = 0

  def +=(value: Int): Unit = {
    if (size == values.length) values = Arrays.copyOf(values, size * 2)
    values(size) = value
    size += 1
  }

  def toArray: Array[Int] = if (size == values.length) values else Arrays.copyOf(values, size)
}

private[firesteel] object Ints {

  /** `places.map(all)`, without boxing. */
  def picked(all: Array[Int], places: Array[Int]): Array[Int] = {
    val some = new Array[Int](places.length)
    some.indices.foreach(at => some(at) = all(places(at)))
    some
  }

  /** The numbers below `count` that pass. */
  def where(count: Int)(passes: Int => Boolean): Array[Int] = {
    val chosen = new Ints
    (0 until count).foreach(index => if (passes(index)) chosen += index)
    chosen.toArray
  }
}

/** Numbers distinct strings in the order in which they come. */
private[firesteel] final class Words {
  private val numbers = new java.util.HashMap[String, Integer]
  private val texts = mutable.ArrayBuffer.empty[String]

  def apply(text: String): Int = {
    val known = numbers.get(text)
    if (known != null) known.intValue
    else {
      numbers.put(text, Int.box(texts.size))
      texts += text
      texts.size - 1
    }
  }

  def size: Int = texts.size
  def toArray: Array[String] = texts.toArray
}
