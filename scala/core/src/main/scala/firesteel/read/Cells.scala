package firesteel.read

import java.math.{BigDecimal, MathContext}

import firesteel.Json
import firesteel.bridge.CellsNative

/** The rules by which rust/cells reads a run's values.
  *
  * @param missingValues `data_source.missing_values`
  */
private[firesteel] final class Cells(val missingValues: Seq[String], val version: Int = Cells.Version)
    extends Serializable {
  private val declared = Json.array(missingValues).toString

  /** Folded, and in order. */
  def missingWords: Seq[String] = Json.strings(Json.parse(CellsNative().missingWords(declared)))

  /** Whether a numeric column reads this word as 1 or 0. */
  def isTruth(word: String): Boolean = CellsNative().isTruth(version, word)

  /** The class that a value names, in which `1`, `1.0` and `"01"` agree; None for an unlabelled row. */
  def label(value: Any): Option[String] =
    Option(value).flatMap(present => Option(CellsNative().label(declared, present.toString)))
}

/** A *cell* is the bits of a finite `Float`, or one of the NaN patterns: `Missing`, or `Word` plus an index into a list
  * of words. It is kept as an `Int` because serialisation erases the payload of a NaN.
  */
private[firesteel] object Cells {

  /** Of the rules that new models get. */
  val Version: Int = 3

  val Missing: Int = 0x7fc00000
  val Word: Int = Missing + 1

  def isNumber(cell: Int): Boolean = cell < Missing
  def isWord(cell: Int): Boolean = cell >= Word
  def number(cell: Int): Float = java.lang.Float.intBitsToFloat(cell)

  /** The number that a text is. */
  def parse(text: String): Option[Double] = Some(CellsNative().number(text)).filterNot(_.isNaN)

  /** A number as the name of a category. `Float.toString` differs between Java versions. */
  def asText(cell: Int): String =
    new BigDecimal(number(cell).toDouble).round(new MathContext(9)).stripTrailingZeros.toPlainString
}
