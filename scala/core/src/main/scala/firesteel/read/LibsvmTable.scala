package firesteel.read

import firesteel.bridge.Record
import firesteel.FiresteelException
import org.apache.spark.ml.linalg.{SQLDataTypes, Vectors}
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.types.{DataType, StringType}

/** LIBSVM's `label index:value ...`, in which an index that is left out means 0. Few features become raw columns, which
  * the encoder scales; many become one sparse vector. A first pass finds the highest index.
  */
private[firesteel] final class LibsvmTable(
    spark: SparkSession,
    val name: String,
    files: Seq[InputFile],
    encoding: Option[String],
    expected: Expected,
    pieceBytes: Long = Pieces.Bytes
) extends TextTable(spark) {
  import LibsvmTable._

  private val pieces = Pieces.ofLines(spark, files, encoding, pieceBytes)

  private val (lowest, highest) = rows(Nil, 0).aggregate((1, 0))(Widen, Join)

  private val expectedIndices = expected.columns.collect { case Feature(number) => number.toInt }

  /** Of the vector, or 0 for raw columns. */
  val width: Int =
    expected.width.getOrElse(if (expectedIndices.isEmpty && highest > Limits.AlwaysDense) highest else 0)

  if (width > 0 && lowest == 0)
    throw FiresteelException(s"$name has the index 0, and so many features must count from 1. Write it one-based")
  if (highest > Limits.Values)
    throw FiresteelException(
      s"$name has the index $highest, and the limit is ${Limits.Values}. Number its features anew"
    )

  private val indices =
    if (width > 0) Vector.empty
    else if (expectedIndices.nonEmpty)
      (expectedIndices ++ (lowest to highest.min(Limits.AlwaysDense))).distinct.sorted.toVector
    else (lowest to highest).toVector

  protected val names: Seq[String] =
    "label" +: (if (width > 0) Vector(expected.columns.headOption.getOrElse("features"))
                else indices.map(i => s"feature_$i"))

  override protected def kind(column: Int): DataType =
    if (width > 0 && column == 1) SQLDataTypes.VectorType else StringType

  override def notices: Seq[String] =
    Seq(s"$name has indices up to $highest; those above $width, which training lacks, are not used.").filter(_ =>
      width > 0 && highest > width
    )

  def rows(columns: Seq[Int]): RDD[Record] =
    rows(columns.map(column => if (column == 0) Label else if (width > 0) Whole else indices(column - 1)), width)

  private def rows(wanted: Seq[Int], size: Int): RDD[Record] = {
    val (places, charset) = (wanted.toArray, encoding)
    Pieces.read[Record](spark.sparkContext, pieces, pieceBytes) { (piece, hadoop) =>
      new LibsvmCursor(Lines.open(piece, hadoop, charset), places, size)
    }
  }
}

private[firesteel] object LibsvmTable {
  private[read] final val Label = -1
  private[read] final val Whole = -2

  private val Feature = """feature_(\d{1,9})""".r
  private val Start =
    """(?:[^\s:,;]+\s+)?(?:qid:\d+\s+)?\d+:[-+.\deE]+(?:\s+\d+:[-+.\deE]+)?(?:\s*#.*|\s+\d+:.*)?""".r.pattern

  // Functions of this object, so that they take no table with them to the executors.
  private val Widen: ((Int, Int), Record) => (Int, Int) = {
    case (range, row: LibsvmCursor) if row.fault == null && row.indices.nonEmpty =>
      (range._1.min(row.indices.head), range._2.max(row.indices.last))
    case (range, _) => range
  }
  private val Join: ((Int, Int), (Int, Int)) => (Int, Int) = (a, b) => (a._1.min(b._1), a._2.max(b._2))

  /** A row of zeros is its label alone. */
  def begins(rows: Seq[String]): Boolean = {
    val filled = rows.filter(_.exists(c => c.isWhitespace || c == ':'))
    filled.nonEmpty && filled.count(Start.matcher(_).matches) * 10 >= filled.size * 9
  }
}

/** @param wanted for each column, a feature's index, `Label` or `Whole`
  * @param width of the vector that `Whole` gives
  */
private[firesteel] final class LibsvmCursor(lines: Lines, wanted: Array[Int], width: Int) extends LineCursor(lines) {
  private var label: String = _
  private var values = Array.emptyDoubleArray

  /** Ascending. */
  var indices: Array[Int] = Array.emptyIntArray
  var fault: String = _

  protected def advance(): Boolean = lines.next() && {
    val line = lines.text.trim
    val words = new java.util.StringTokenizer(line.takeWhile(_ != '#'))
    val all = Array.fill(words.countTokens())(words.nextToken())
    label = all.headOption.filterNot(_.contains(':')).orNull
    fault = if (all.isEmpty) { if (line.isEmpty) Record.Blank else Record.Comment }
    else if (label != null && label.contains(',')) "several labels"
    else parse(all.drop(if (label == null) 0 else 1).filterNot(_.startsWith("qid:")))
    true
  }

  private def parse(words: Array[String]): String =
    try {
      val written = words.map { word =>
        val colon = word.indexOf(':')
        val value = word.substring(colon + 1)
        (word.take(colon).toInt, if (value.lastOption.exists(_.isLetter)) special(value) else value.toDouble)
      }
      val isAscending = (1 until written.length).forall(at => written(at - 1)._1 < written(at)._1)
      val pairs = if (isAscending) written else written.sortBy(_._1)
      indices = pairs.map(_._1)
      values = pairs.map(_._2)
      if (indices.exists(_ < 0) || !isAscending && indices.distinct.length < indices.length) "invalid index" else null
    } catch { case _: NumberFormatException => "invalid index:value pair" }

  private def special(value: String): Double =
    if (value.equalsIgnoreCase("nan")) Double.NaN
    else Numbers.parse(value, Numbers.Point).getOrElse(throw new NumberFormatException)

  def quick(column: Int): Double =
    if (wanted(column) < 0) Double.NaN
    else {
      val place = java.util.Arrays.binarySearch(indices, wanted(column))
      if (place < 0) 0 else values(place)
    }

  def value(column: Int): Any = wanted(column) match {
    case LibsvmTable.Label => label
    case LibsvmTable.Whole =>
      val known = indices.count(_ <= width)
      Vectors.sparse(width, indices.take(known).map(_ - 1), values.take(known))
    case _ => quick(column).toString
  }
}
