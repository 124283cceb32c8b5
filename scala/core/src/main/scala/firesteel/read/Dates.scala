package firesteel.read

private[firesteel] object Dates {
  private val Month = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
  private val InDigits = """\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d{2,4}|\d\d?\.\d\d?\.\d{4}"""
  private val Date = s"(?i)(?:$InDigits|\\d\\d?[- ]$Month[-, ]+\\d{2,4}|$Month \\d\\d?,? \\d{4})(?:[ t,].*)?".r.pattern

  private val Clock = """(?i)([01]?\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?|z|[+-]\d\d:?\d\d)?""".r

  private val Stamp =
    s"(?i)(?=.*\\d:[0-5]\\d).*(?:\\b$Month|(?<![\\d.:])(?:19|20)\\d\\d(?:\\d{4})?[-/ T:]|\\d\\d[/-]\\d\\d[- ]\\d\\d:).*".r.pattern
  private val Digits =
    """(?:199|20[0-3])\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-3])(?:[0-5]\d){0,2})?""".r.pattern

  /** The hour of what is written as a time of day. */
  def hour(text: String): Option[Int] = Some(text).collect { case Clock(hour) => hour.toInt }

  /** Whether these numbers are seconds since 1970, or thousandths, millionths or billionths of them, from 1998 to 2039. */
  def areEpochTimes(least: Double, most: Double): Boolean = epochUnit(least, most).isDefined

  /** How many of them make a second. */
  def epochUnit(least: Double, most: Double): Option[Double] =
    Seq(1, 1e3, 1e6, 1e9).find(unit => least >= 9e8 * unit && most <= 2.2e9 * unit)

  /** Whether a number reads as 20240301 does, with or without the hour, the minute and the second. */
  def isInDigits(number: Double): Boolean =
    number > 1.99e7 && number < 2.04e13 && number.isWhole && Digits.matcher(number.toLong.toString).matches

  /** A time of day beside a month or a year, as syslog, web servers and Wireshark write it. */
  def isStamp(text: String): Boolean = text.length < 64 && Stamp.matcher(text).matches

  /** Whether they are a spreadsheet's days since 1900, within ten years between 1998 and 2034. Dynamic ports begin there. */
  def areSerialDays(least: Double, most: Double): Boolean = least >= 35796 && most < 49152 && most - least < 3660

  /** With or without a time after it. Splits depend on this, so it may never change. */
  def isDate(text: String): Boolean = text.length < 64 && Date.matcher(text).matches
}
