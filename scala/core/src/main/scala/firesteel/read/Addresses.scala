package firesteel.read

private[firesteel] object Addresses {
  private val Version4 = """(?:(?:25[0-5]|2[0-4]\d|[01]?\d?\d)\.){3}(?:25[0-5]|2[0-4]\d|[01]?\d?\d)(?:[:/]\d+)?"""
  private val Version6 = """(?=.*::|(?:.*:){5})(?:[0-9a-f]{0,4}:){2,7}[0-9a-f.]*(?:[%/]\w+)?"""
  private val Address = s"(?i)$Version4|$Version6".r.pattern

  private val Printed =
    (s"(?i)(?:$Version4|$Version6)(?:\\(..\\)\\S*|[-_ ,>].*)|$Version4\\.\\d+|\\[$Version6\\](?::\\d+)?" +
      """|[0-9a-f]{1,4}:[0-9a-f:]*\.\.[0-9a-f]*:[0-9a-f:]*(?:\(..\))?(?:\.\d+)?""").r.pattern

  /** Masked, hashed, or numbered as in `host_17` and in the CIDDS sets' `10004_35`. */
  private val Disguised =
    ("""(?i)(?:(?:\d{1,3}|[x*#]{1,3})[._-]){3}(?:\d{1,3}|[x*#]{1,3})|(?=.*\d)(?=.*[a-f])[0-9a-f]{8,}""" +
      """|(?:ip|host|addr|address|anon)[-_ ]?[0-9a-f]+|\d{4,5}_\d{1,3}""").r.pattern

  /** An IP or MAC address. */
  def isAddress(text: String): Boolean = text.length < 64 && Address.matcher(text).matches

  /** As tools print one: with its country, shortened, in brackets before a port, or at the start of a flow's name. */
  def isWritten(text: String): Boolean = isAddress(text) || text.length <= 128 && Printed.matcher(text).matches

  def isAnonymised(text: String): Boolean = text.length <= 128 && Disguised.matcher(text).matches

  /** Within 10/8, 172.16/12 or 192.168/16, read as one number. */
  def isPrivate(number: Double): Boolean =
    Seq(0x0a000000L -> 24, 0xac100000L -> 20, 0xc0a80000L -> 16).exists { case (first, bits) =>
      number >= first && number <= first + (1L << bits)
    }
}
