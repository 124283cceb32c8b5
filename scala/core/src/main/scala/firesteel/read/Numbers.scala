package firesteel.read

import java.text.Normalizer
import java.util.Locale

/** Numbers as programs and people write them. */
private[firesteel] object Numbers {

  /** How a file means `1,234` and `1.234`. Every other form says by itself which mark is decimal. */
  sealed trait Mark extends Serializable
  case object Point extends Mark
  case object Comma extends Mark

  /** Both are decimal: the file shows no mark early on, and does not group its thousands. */
  case object Both extends Mark

  private val Plain = """[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?""".r.pattern
  private val Unsigned = """\d+(?:\.\d+)?""".r.pattern
  private val DecimalComma = """[+-]?\d*,\d+(?:e[+-]?\d+)?""".r.pattern
  private val CommaGroups = """[+-]?[1-9]\d{0,2}(?:,\d{3}){1,12}(?:\.\d*)?""".r.pattern
  private val PointGroups = """[+-]?[1-9]\d{0,2}(?:\.\d{3}){1,12}(?:,\d*)?""".r.pattern
  private val SpaceGroups = """[+-]?[1-9]\d{0,2}(?:[ '’]\d{3}){1,12}(?:[.,]\d*)?""".r.pattern
  private val OneGroup = """[+-]?[1-9]\d{0,2}[.,]\d{3}""".r.pattern
  private val Hexadecimal = "0x[0-9a-f]{1,15}".r.pattern
  private val Accounted = """\([\d., ]+\)|[\d., ]+-""".r.pattern
  private val Powers = Array.tabulate(19)(n => s"1e$n".toDouble)
  private val LongestNumber = 400

  /** The common case, `-123.45` in up to 18 digits, without allocating. NaN for anything else. */
  def quick(bytes: Array[Byte], from: Int, until: Int, mark: Byte): Double = {
    val negative = from < until && bytes(from) == '-'
    var at = if (negative) from + 1 else from
    val first = at
    var point = -1
    var digits = 0L
    while (at < until) {
      val digit = bytes(at) - '0'
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit
      else if (bytes(at) == mark && point < 0) point = at
      else return Double.NaN
      at += 1
    }
    val length = until - first - (if (point < 0) 0 else 1)
    if (length == 0 || length > 18) Double.NaN
    else {
      val size = if (point < 0) digits.toDouble else digits.toDouble / Powers(until - point - 1)
      if (negative) -size else size
    }
  }

  def parse(written: String, mark: Mark): Option[Double] =
    if (written.isEmpty || written.length > LongestNumber) None
    else if (written.charAt(0) < 127 && written.charAt(0).isLetter) infinity(written.trim.toLowerCase(Locale.ROOT))
    else {
      val text = simplified(written)
      plain(text, mark).map(_.toDouble).orElse(infinity(text)).orElse {
        if (Hexadecimal.matcher(text).matches) Some(java.lang.Long.parseLong(text.drop(2), 16).toDouble)
        else if (Accounted.matcher(text).matches) plain(text.filterNot("()-".contains(_)), mark).map(-_.toDouble)
        else if (text.endsWith("%")) plain(text.dropRight(1).trim, mark).map(_.toDouble / 100)
        else plain(text.filterNot(Character.getType(_) == Character.CURRENCY_SYMBOL).trim, mark).map(_.toDouble)
      }
    }

  /** nfdump's `1.2 M`. The space and the capital set it apart from a unit, and from a name such as `5G`. */
  def scaled(text: String): Option[Double] =
    if (text.length < 3 || text.length > 24 || text.charAt(text.length - 2) != ' ') None
    else
      Some("KMGT".indexOf(text.last.toInt)).filter(_ >= 0 && Unsigned.matcher(text.dropRight(2)).matches).map { power =>
        s"${text.dropRight(2)}e${3 * power + 3}".toDouble
      }

  /** `text` with a decimal point and without groups, if it is a number in decimal digits. */
  def plain(text: String, mark: Mark): Option[String] =
    if (mark == Comma && PointGroups.matcher(text).matches && !Addresses.isAddress(text))
      Some(text.replace(".", "").replace(',', '.'))
    else if (Plain.matcher(text).matches) Some(text)
    else if (CommaGroups.matcher(text).matches && (mark == Point || !isAmbiguous(text))) Some(text.replace(",", ""))
    else if (DecimalComma.matcher(text).matches) Some(text.replace(',', '.'))
    else if (PointGroups.matcher(text).matches && text.contains(',')) Some(text.replace(".", "").replace(',', '.'))
    else if (SpaceGroups.matcher(text).matches) Some(text.filterNot(" '’".contains(_)).replace(',', '.'))
    else None

  def simplified(text: String): String =
    (if (text.forall(_ < 127)) text else Normalizer.normalize(text, Normalizer.Form.NFKC).replace('−', '-')).trim
      .toLowerCase(Locale.ROOT)

  def isAmbiguous(text: String): Boolean = OneGroup.matcher(text).matches

  /** The decimal mark that a value shows beyond doubt. */
  def markOf(text: String): Option[Mark] =
    if (isAmbiguous(text) || !text.exists(c => c == '.' || c == ',') || plain(text, Comma).isEmpty) None
    else if (PointGroups.matcher(text).matches) Some(Comma)
    else if (CommaGroups.matcher(text).matches || text.contains('.')) Some(Point)
    else Some(Comma)

  private def infinity(text: String): Option[Double] = text.stripPrefix("+") match {
    case "inf" | "infinity" | "∞" => Some(Double.PositiveInfinity)
    case "-inf" | "-infinity" | "-∞" => Some(Double.NegativeInfinity)
    case _ => None
  }
}
