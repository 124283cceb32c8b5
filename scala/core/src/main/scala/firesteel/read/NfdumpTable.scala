package firesteel.read

import java.util.Locale

import scala.collection.mutable

import firesteel.bridge.Record
import firesteel.FiresteelException

/** The table that nfdump prints, in any of its `-o` layouts. Spaces set off its columns, and also lie within its names,
  * its dates and its numbers, as in `1.2 M`. An address with a port becomes two columns.
  */
private[firesteel] object NfdumpTable extends HeadedFormat {
  private val Blanks = "\\s+".r.pattern
  private val Start = """Date (?:first seen|flow start|last seen|flow end|flow received)\s.*""".r.pattern

  /** One column's name. The first forms are those with spaces in them. */
  private val Name = ("""Date \S+ (?:seen|start|end|received)(?: \(raw\))?|(?:X-)?(?:Src|Dst) IP Addr\S*|""" +
    """(?:In|Out) (?:src|dst) MAC Addr|(?:In|Out) (?:Pkt|Byte)|(?:Src|Dst) (?:Pt|AS|Net|Geo)|(?:Next-hop|Router) IP|\S+""").r

  private val Day = """\d{4}-\d\d-\d\d""".r.pattern
  private val Clock = """(\d{1,9}):(\d\d):(\d\d(?:\.\d{1,9})?)""".r
  private val Days = """(\d{1,6})d""".r
  private val Icmp4 = """(.*):(\d{1,3})\.(\d{1,3})""".r
  private val Icmp6 = """(.*[^.])\.(\d{1,3})\.(\d{1,3})""".r
  private val Arrows = Set("->", "<->")
  private val Footer =
    Seq(
      "Summary:",
      "Time window:",
      "Total flows processed:",
      "Total records processed:",
      "Sys:",
      "No matching flows",
      "No matched flows"
    )

  def isHeader(line: String): Boolean = Start.matcher(line).matches && !line.exists(",;|".contains(_))

  def header(lines: Lines): Option[Header] = {
    val texts = lines.texts.map(_.trim).filter(_.nonEmpty).take(3).buffered
    texts.headOption.map { _ =>
      val line = texts.find(isHeader).getOrElse {
        throw FiresteelException(s"${lines.file.shown} lacks the header of nfdump's table. Print it without -q")
      }
      new NfdumpHeader(Name.findAllIn(line).take(Limits.Columns).toVector, lines.position)
    }
  }

  private final class NfdumpHeader(written: Vector[String], dataStart: Long) extends Header {
    private val hasPort = written.map(_.endsWith(":Port"))
    private val isDuration = written.map(_.toLowerCase(Locale.ROOT).startsWith("durat"))

    val names: Vector[String] = Names.distinct(written.zip(hasPort).flatMap {
      case (name, true) => Seq(name.stripSuffix(":Port"), name.takeWhile(_ != ' ') + " Pt")
      case (name, false) => Seq(name)
    })

    override def declared: Map[String, String] = names.filter(_.startsWith("Date ")).map(_ -> Types.Time).toMap

    def cursor(lines: Lines, columns: Array[Int]): LineCursor = new TokenCursor(lines, dataStart + 1, columns) {
      protected def parse(line: String): Either[String, Array[String]] =
        if (Footer.exists(line.startsWith)) Left(Record.Summary)
        else if (isHeader(line)) Left(Record.Header)
        else
          exactly(written.size, cells(line)).map { all =>
            all.indices.flatMap { at =>
              if (hasPort(at)) endpoint(all(at)) else Seq(if (isDuration(at)) seconds(all(at)) else all(at))
            }.toArray
          }
    }
  }

  /** The words of a line, with those joined that are one value. */
  private def cells(line: String): Array[String] = {
    val found = mutable.ArrayBuffer.empty[String]
    Blanks.split(line).iterator.filterNot(Arrows).foreach { word =>
      val continues = found.nonEmpty && (
        word.length == 1 && Numbers.scaled(s"${found.last} $word").isDefined ||
          word.contains(':') && (Day.matcher(found.last).matches || Days.pattern.matcher(found.last).matches)
      )
      if (continues) found(found.size - 1) = s"${found.last} $word" else found += word
    }
    found.toArray
  }

  /** A dot comes before the port of an IPv6 address. ICMP has `type.code` there, which the CSV form has as one number. */
  private def endpoint(text: String): Seq[String] = {
    val isVersion6 = text.count(_ == ':') > 1
    val icmp = if (isVersion6) Icmp6 else Icmp4
    val cut = text.lastIndexOf(if (isVersion6) "." else ":")
    text match {
      case _ if cut < 0 => Seq(text, null)
      case icmp(address, kind, code) if !isVersion6 || !address.replace("..", "").contains('.') =>
        Seq(address, (kind.toInt * 256 + code.toInt).toString)
      case _ => Seq(text.take(cut), text.drop(cut + 1))
    }
  }

  /** From release 1.7 a duration is printed as `01:06:40.000`, with any days before it. */
  private def seconds(text: String): String = text.split(' ').toSeq match {
    case Seq(Clock(hours, minutes, rest)) => (BigDecimal(rest) + hours.toLong * 3600 + minutes.toLong * 60).toString
    case Seq(Days(days), clock @ Clock(_, _, _)) => (BigDecimal(seconds(clock)) + days.toLong * 86400).toString
    case _ => text
  }
}
