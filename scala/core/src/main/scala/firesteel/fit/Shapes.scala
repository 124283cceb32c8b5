package firesteel.fit

import firesteel.read.{Addresses, Dates}
import firesteel.split.LetterCase

/** Knows times, addresses and ids by their values. Text shows what it is, but a number may be a size that only happens to
  * be as large as a time. It is then left out only if something else agrees.
  */
private[fit] final class Shapes(evidence: Evidence, hints: Hints, isOfSensor: Boolean) {
  import Finding.{Doubt, Leak}
  import Shapes._

  private val column = evidence.column
  private def numbers = evidence.numbers
  private def hasNumbers = column.looksNumeric && numbers.length > 0

  /** The share of the words' rows that pass. Of many words, some spread evenly among them are asked. */
  private def share(test: String => Boolean): Double = {
    val some = (column.words.indices by (column.words.size / AskedWords + 1)).map(column.words)
    some.filter(word => test(word._1)).map(_._2).sum.toDouble / some.map(_._2).sum.max(1)
  }

  /** Beside such words, numbers may stand for "none", as `0.0` does in an export of Wireshark's. */
  private def mostly(test: String => Boolean) =
    (column.wordRows > column.numberRows || column.words.size > 2 && !column.looksNumeric) && share(test) >= 0.9

  /** @param place the order of the input, if that says anything */
  def ofTime(place: Option[Line]): Option[Finding] =
    if (mostly(Dates.isDate)) Some(Leak(Leaks.Date))
    else if (mostly(Dates.isStamp)) Some(Leak(Leaks.Time))
    // A duration is written as a time of day is, but most are under an hour, and in no order.
    else if (
      mostly(Dates.hour(_).isDefined) && (!mostly(Dates.hour(_).contains(0)) || place.exists(evidence.textRises))
    )
      Some(Leak(Leaks.Clock))
    else if (!hasNumbers) None
    else if (numbers.length > 1 && numbers.last > 1e7 && numbers.count(Dates.isInDigits) >= 0.97 * numbers.length)
      Some(Leak(Leaks.Date))
    else
      days.flatMap { case (first, last) =>
        val isOneCapture = first >= FirstLikelyDay && last - first <= CaptureDays && numbers.length > 2
        if (hints.ofTime || place.exists(evidence.follows) || isOneCapture && !hints.ofQuantity) Some(Leak(Leaks.Time))
        else Some(Doubt("could hold times")).filter(_ => numbers.length > 1 && (isOneCapture || !hints.ofQuantity))
      }

  /** The first and the last day since 1970, if the numbers are of the size of times. A few clocks may never have been set. */
  private def days: Option[(Double, Double)] = {
    val (least, most) = (evidence.quantile(0.03), evidence.quantile(0.97))
    // Whole days lie next to each other, unlike the few sizes of a TCP window.
    def isDense = !column.isWhole || 4.0 * numbers.length > most - least && most > least
    val ofEpoch = Dates.epochUnit(least, most).map(unit => (least / unit / 86400, most / unit / 86400))
    ofEpoch.orElse(Some((least - 25569, most - 25569)).filter(_ => Dates.areSerialDays(least, most) && isDense))
  }

  def ofAddress: Option[Finding] = {
    // A sensor's hashes are fingerprints of software, unless it calls them addresses.
    def isDisguised(word: String) = (!isOfSensor || hints.ofAddress) && Addresses.isAnonymised(word)
    def inText = column.wordRows > 0 && (share(Addresses.isWritten) * column.wordRows > 0.3 * column.rows ||
      mostly(word => Addresses.isWritten(word) || isDisguised(word)))
    def fit = hasNumbers && evidence.quantile(0.1) >= (1 << 24) && numbers.last < (1L << 32) && column.isWhole
    lazy val inside = numbers.filter(Addresses.isPrivate)
    def arePrivate = inside.length > 0.6 * numbers.length || evidence.share(Addresses.isPrivate) > 0.6
    def fewNetworks = inside.map(_.toLong >> 16).distinct.length <= MostNetworks
    if (inText || fit && hints.ofAddress) Some(Leak(Leaks.Address))
    else if (!hasNumbers || numbers.last < 1e8 || hints.ofQuantity || !arePrivate || !column.isWhole) None
    else Some(if (fewNetworks) Leak(Leaks.Address) else Doubt("could hold network addresses"))
  }

  /** @param inputRows all rows of the input, of which the profile has a sample */
  def ofId(inputRows: Long): Option[Finding] = {
    // Numbers that were drawn from so few would repeat this often. A counter's never do.
    def counts = !hints.ofQuantity && column.wordRows == 0 && hasNumbers && evidence.span < 2.0 * inputRows && {
      val expected = (0 until column.rows).iterator.map(row => -math.log1p(-(row / (evidence.span + 1)).min(0.99))).sum
      expected >= LeastRepeats && column.rows - column.exactValues <= (expected / 10).min(column.rows / 100.0)
    }
    val isText =
      !column.looksNumeric && column.words.size > (0.5 * column.rows).max((0.9 * column.rows).min(50).max(20))
    if (hints.ofPandasIndex || evidence.neverRepeats && (hints.ofId || counts) && column.isWhole) Some(Leak(Leaks.Id))
    else Some(Leak(Leaks.Text)).filter(_ => isText)
  }

  /** A label is restated in words, or in codes that count from 0 or 1. Ports and protocols are neither. */
  lazy val couldBeLabel: Boolean = column.values <= MostLabelValues.min(column.rows / 10).max(4) && {
    if (column.wordRows > column.numberRows) !mostly(word => OfSensors(LetterCase.lower(word)))
    else column.isWhole && column.numbers.values.forall(number => number >= -1 && number <= 2 * column.values)
  }
}

private[fit] object Shapes {
  private val AskedWords = 500
  private val MostLabelValues = 256
  private val MostNetworks = 8
  private val LeastRepeats = 8

  /** In 2005. Earlier seconds are of the size of a gigabit. */
  private val FirstLikelyDay = 12784
  private val CaptureDays = 120

  /** Protocols, and the states of a connection. No one derives these from a label. */
  private val OfSensors =
    ("tcp udp icmp icmpv6 ipv6-icmp igmp gre esp sctp arp ospf ip ipv4 ipv6 http https dns domain ssl tls ssh ftp " +
      "ftp-data smtp pop3 imap dhcp ntp snmp smb telnet irc sip mqtt coap modbus quic rdp ldap " +
      "s0 s1 s2 s3 sf rej rsto rstr rstos0 rstrh sh shr oth").split(' ').toSet
}
