package firesteel.fit

import java.util.Locale

/** What a column's name suggests. It only settles cases in which the values could be either of two things. */
private[fit] final class Hints(name: String) {
  private val words =
    name.split("[^\\p{L}\\d]+|(?<=\\p{Ll})(?=\\p{Lu})|(?<=\\p{L})(?=\\d)").map(_.toLowerCase(Locale.ROOT)).toSeq

  val ofQuantity: Boolean = words.exists(Hints.Quantity)
  val ofTime: Boolean = !ofQuantity && words.exists(word => Hints.Time(word) || word.endsWith("time"))
  val ofAddress: Boolean = !ofQuantity && words.exists(Hints.Address)
  val ofLabel: Boolean = !ofQuantity && words.exists(word => Hints.Label(word) || word.endsWith("label"))
  def ofId: Boolean = Hints.Id.matcher(name).matches
  def ofPandasIndex: Boolean = name.matches("__index_level_\\d+__|Unnamed: 0(\\.\\d+)?")

  /** A field of a sensor's, in a file that no longer says who wrote it. */
  def ofSensor: Boolean = !ofLabel && words.exists(Hints.Sensor)
}

private[fit] object Hints {
  private def all(words: String) = words.split(' ').toSet

  private val Quantity = all(
    "bytes byte octets bits bps pps rate size len length throughput bandwidth speed load count packets pkts port " +
      "sport dport duration dur latency delay rtt iat rank window win ttl price amount total"
  )
  private val Time = all("ts timestamp stamp date day epoch seen first last start end created sec secs second seconds")
  private val Address = all("ip ipv addr address srcip dstip saddr daddr srcaddr dstaddr")
  private val Label = all("labels class attack malicious malware intrusion anomaly benign target truth")
  private val Sensor = all("proto protocol service state history flag flags port sport dport ttl orig resp")
  private val Id = """(?:^|.*[\W_])(?i:id|uid|uuid|idx|index|seq|seqn|row|rownum)|.*[a-z]I[dD]|Unnamed: \d+""".r.pattern
}
