package firesteel.fit

import java.util.Arrays

import scala.collection.mutable

import firesteel.{Concat, Counts}
import firesteel.bridge.FitNative
import firesteel.model.Classes
import firesteel.read.Cells
import firesteel.split.{Ints, LetterCase, Slice, Source, Words}

/** One raw column in a sample of the training rows. The rows are in the order of the input.
  *
  * @param labels
  *   the class of each row, or the band of its target
  * @param targets
  *   each row's label under regression, else empty
  * @param wholes
  *   each row's number where it is too large for a cell to hold exactly, and 0 elsewhere; empty if there is none
  * @param twins
  *   spellings that differ in letter case alone; without `matchCase` they have become one word
  */
private[firesteel] final class Profile(
    val name: String,
    val cells: Array[Int],
    val labels: Array[Int],
    dictionary: Array[String],
    val matchCase: Boolean = false,
    val twins: Seq[Seq[String]] = Nil,
    val targets: Array[Float] = Array.emptyFloatArray,
    wholes: Array[Long] = Array.emptyLongArray
) {
  val rows: Int = cells.length

  /** The distinct cells in ascending order, and the rows of each. */
  private val (distinct, counts) = {
    val both = FitNative().counted(cells)
    (Arrays.copyOf(both, both.length / 2), Arrays.copyOfRange(both, both.length / 2, both.length))
  }

  val numbers: Counted = {
    // As integers, the bits of negative numbers come first and in reverse.
    def below(cell: Int) = Some(Arrays.binarySearch(distinct, cell)).map(at => at.max(-at - 1)).get
    val (negative, size) = (below(0), below(Cells.Missing))
    val (values, own) = (new Array[Float](size), new Array[Int](size))
    values.indices.foreach { at =>
      val run = if (at < negative) negative - 1 - at else at
      values(at) = Cells.number(distinct(run))
      own(at) = counts(run)
    }
    new Counted(values, own)
  }

  val words: Vector[(String, Int)] =
    (numbers.size until distinct.length)
      .filter(run => Cells.isWord(distinct(run)))
      .map(run => asText(distinct(run)) -> counts(run))
      .toVector

  val numberRows: Int = numbers.total
  val wordRows: Int = words.iterator.map(_._2).sum
  def missingRows: Int = rows - numberRows - wordRows
  def values: Int = distinct.length
  def isConstant: Boolean = values == 1 && wholes.forall(_ == wholes.head)
  lazy val isWhole: Boolean =
    numbers.sum(at => math.abs(numbers.values(at) - math.rint(numbers.values(at).toDouble))) == 0

  def cell(row: Int): Int = cells(row)
  def text(row: Int): String = asText(cells(row))
  private def whole(row: Int): Long = if (wholes.length == 0) 0 else wholes(row)

  /** The row's number, with its whole part exact as far as a `Double` can; else NaN. */
  def exact(row: Int): Double = if (whole(row) != 0) whole(row).toDouble else Cells.number(cells(row)).toDouble

  /** Equal for equal values, and ordered as the numbers are. Those of the missing value and of words come last. */
  def key(row: Int): Long = {
    val cell = cells(row)
    val large = whole(row)
    val room = 1L << 31
    val size = cell & Int.MaxValue
    if (!Cells.isNumber(cell)) Profile.FirstWordKey + (cell - Cells.Missing)
    else if (large != 0) large.max(-Profile.LastWhole).min(Profile.LastWhole) + room * java.lang.Long.signum(large)
    else
      (if (wholes.length > 0 && size >= Profile.BeyondLong) Profile.LastWhole + room + size
       else size.toLong) * (if (cell < 0) -1 else 1)
  }

  /** As `values`, but with the numbers apart that a cell rounds to one. */
  lazy val exactValues: Int =
    if (wholes.length == 0) values
    else {
      val keys = new Array[Long](rows)
      keys.indices.foreach(row => keys(row) = key(row))
      Evidence.distinct(keys).length
    }

  def sameAs(other: Profile): Boolean = (0 until rows).forall(row => key(row) == other.key(row))

  /** The same column in the rows of some classes. */
  def ofClasses(wanted: Seq[Int]): Profile = {
    val isWanted = new java.util.BitSet
    wanted.foreach(isWanted.set)
    val chosen = Ints.where(rows)(row => isWanted.get(labels(row)))
    val large = new Array[Long](if (wholes.length > 0) chosen.length else 0)
    large.indices.foreach(at => large(at) = wholes(chosen(at)))
    new Profile(name, Ints.picked(cells, chosen), Array.emptyIntArray, dictionary, wholes = large)
  }

  /** Numbers with a few stray words, or with one or two words that stand in for a missing number. */
  def looksNumeric: Boolean =
    wordRows == 0 || wordRows * 20 <= numberRows || wordRows == 1 && numberRows > 1 || words.size <= 2 && numbers.size > 20

  /** Every value as text, commonest first. */
  def categories: Vector[(String, Int)] = {
    val (large, left) = (wholes.indices.filter(wholes(_) != 0), counts.clone())
    large.foreach(row => left(Arrays.binarySearch(distinct, cells(row))) -= 1)
    val small = distinct.indices.filter(run => distinct(run) != Cells.Missing && left(run) > 0)
    val exact = large.groupBy(wholes(_)).map { case (whole, rows) => whole.toString -> rows.size }
    (small.map(run => asText(distinct(run)) -> left(run)).toVector ++ exact).sortBy { case (text, count) =>
      (-count, text)
    }
  }

  /** Rows for each distinct value and class. */
  def contingency(classes: Int): Array[Array[Int]] = {
    val table = Array.ofDim[Int](values, classes)
    cells.indices.foreach(row => table(Arrays.binarySearch(distinct, cells(row)))(labels(row)) += 1)
    table
  }

  private def asText(cell: Int): String = if (Cells.isWord(cell)) dictionary(cell - Cells.Word) else Cells.asText(cell)
}

private[firesteel] object Profile {
  val FirstWordKey: Long = Long.MaxValue - (1L << 31)
  private val LastWhole = Long.MaxValue - (1L << 33)
  private val BeyondLong = java.lang.Float.floatToRawIntBits(Long.MaxValue.toFloat)

  /** Bounds the driver's memory and time. */
  private val SampleCells = 8 << 20
  private val SampleRows = 200000

  /** Rows that even a rare class gives, so that its values are seen. */
  private val ClassRows = 200

  /** `[columns, rows]`, with only the words that these rows have, and the `wholes` of the columns that have some. */
  private final case class Rows(
      labels: Array[Int],
      targets: Array[Float],
      cells: Array[Int],
      words: Array[String],
      wholes: Map[Int, Array[Long]]
  )

  /** One pass over the training rows.
    *
    * @param labels
    *   the training rows of each label
    * @param matchCase
    *   by column, where the user has decided it
    */
  def all(
      source: Source,
      classes: Classes,
      labels: Map[String, Long],
      matchCase: Map[Int, Boolean]
  ): Vector[Profile] = {
    val names = source.reading.columns
    val width = names.size
    val sizes = Counts.summed(labels.iterator.map { case (label, rows) => classes.code(label) -> rows }) - (-1)
    val budget = math.min(SampleRows, SampleCells / width).toDouble
    val shares = labels.keys.filter(classes.code(_) >= 0).map { label =>
      label -> math.max(
        budget / sizes.values.sum,
        math.min(ClassRows.toDouble, budget / sizes.size) / sizes(classes.code(label))
      )
    }
    val sample = source.sample(shares.toMap).map(lastSteps(_, width, classes)).collect()
    val words = new Words
    val renumbered = sample.map(_.words.map(Cells.Word + words(_)))
    val written = words.toArray
    val lowered = written.map(word => Cells.Word + words(LetterCase.lower(word)))
    val (targets, dictionary) = (Concat(sample.map(_.targets)), words.toArray)
    val rowLabels =
      if (source.reading.isRegression) Targets.bands(targets) else Concat(sample.map(_.labels))
    Parallel.map(names.zipWithIndex) { case (name, column) =>
      val (all, present) = (new Array[Int](rowLabels.length), new java.util.BitSet)
      sample.zip(renumbered).foldLeft(0) { case (first, (some, numbers)) =>
        val rows = some.labels.length
        System.arraycopy(some.cells, column * rows, all, first, rows)
        if (numbers.length > 0) (first until first + rows).foreach { row =>
          if (Cells.isWord(all(row))) {
            all(row) = numbers(all(row) - Cells.Word)
            present.set(all(row) - Cells.Word)
          }
        }
        first + rows
      }
      val own = present.stream.toArray.toVector.map(written(_))
      val keepsCase = source.reading.conventions.keepsCase && matchCase.getOrElse(column, LetterCase.matters(name, own))
      if (!keepsCase && own.nonEmpty)
        all.indices.foreach(row => if (Cells.isWord(all(row))) all(row) = lowered(all(row) - Cells.Word))
      val wholes =
        if (!source.reading.conventions.keepsWholes || !sample.exists(_.wholes.contains(column))) Array.emptyLongArray
        else
          Concat(sample.toSeq.map(some => some.wholes.getOrElse(column, new Array[Long](some.labels.length))))
      new Profile(name, all, rowLabels, dictionary, keepsCase, LetterCase.twins(own), targets, wholes)
    }
  }

  /** The last step of a window is the row itself. */
  private def lastSteps(slice: Slice, width: Int, classes: Classes): Rows = {
    val batch = slice.batch
    val codes = batch.labelNames.map(classes.code)
    val rows = slice.rows.length
    val (cells, words) = (new Array[Int](rows * width), new Words)
    val wholes = mutable.Map.empty[Int, Array[Long]]
    slice.rows.indices.foreach { row =>
      val first = batch.offsets(slice.rows(row) + 1) - width
      var column = 0
      while (column < width) {
        val cell = batch.cells(first + column)
        cells(column * rows + row) = if (Cells.isWord(cell)) Cells.Word + words(batch.word(cell)) else cell
        val whole = batch.large(first + column)
        if (whole.isDefined) wholes.getOrElseUpdate(column, new Array[Long](rows))(row) = whole.get
        column += 1
      }
    }
    val targets = if (batch.targets.length > 0) Ints.picked(batch.targets, slice.rows) else Array.emptyIntArray
    val labels = Ints.picked(codes, Ints.picked(batch.labels, slice.rows))
    Rows(labels, targets.map(Cells.number), cells, words.toArray, wholes.toMap)
  }
}
