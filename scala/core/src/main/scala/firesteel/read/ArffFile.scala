package firesteel.read

import java.util.Locale

import scala.collection.mutable

import firesteel.bridge.Record
import firesteel.FiresteelException

/** Weka's ARFF, with dense or sparse rows. */
private[firesteel] object ArffFile extends HeadedFormat {
  private val MostHeaderLines = 100000
  private val SampleRows = 300

  /** An instance weight, which follows the last value. */
  private val Weight = """,\s*\{\s*[\d.eE+-]+\s*\}$""".r

  /** @param omitted what a sparse row means by leaving the column out */
  private final case class Attribute(name: String, declared: Option[String], omitted: String)

  def begins(line: String): Boolean = keyword(line) == "@relation" || keyword(line) == "@attribute"

  def header(lines: Lines): Option[Header] = {
    def refuse(what: String): Nothing = throw FiresteelException(s"the ARFF file ${lines.file.shown} $what")
    val texts = lines.texts.take(MostHeaderLines).map(_.trim).filter(line => line.nonEmpty && line.head != '%').buffered
    texts.headOption.map { _ =>
      val attributes = mutable.Buffer.empty[Attribute]
      while (texts.hasNext && keyword(texts.head) != "@data") {
        val line = texts.next()
        if (keyword(line) == "@attribute") attributes += attribute(line.drop("@attribute".length), refuse)
        if (attributes.size > Limits.Columns) refuse(s"has more than ${Limits.Columns} columns, which is the limit")
      }
      if (!texts.hasNext || attributes.isEmpty)
        refuse("lacks its @attribute lines or its @data line. Check that it is whole")
      val dataStart = lines.position + 1
      val isWeighted = texts.take(SampleRows).exists(Weight.findFirstIn(_).isDefined)
      val ignored = s"${lines.file.shown}: instance weights are not used. To weigh rows, see data_source.weight_column."
      new ArffHeader(attributes.toVector, dataStart, Seq(ignored).filter(_ => isWeighted))
    }
  }

  private def keyword(line: String): String =
    line.take(12).takeWhile(c => c == '@' || c.isLetter).toLowerCase(Locale.ROOT)

  private def attribute(text: String, refuse: String => Nothing): Attribute = {
    val scanner = new Scanner(text)
    val name = scanner
      .value(c => c.isWhitespace || c == '{')
      .filter(_ != null)
      .getOrElse(refuse(s"has no name in @attribute${text.take(80)}"))
    val kind = scanner.rest.trim
    kind.takeWhile(_.isLetter).toLowerCase(Locale.ROOT) match {
      case "numeric" | "real" | "integer" => Attribute(name, None, "0")
      case "string" => Attribute(name, None, null)
      case "date" => Attribute(name, Some(Types.Time), null)
      case "" if kind.startsWith("{") =>
        Attribute(name, Some(Types.Category), new Scanner(kind.tail).value(c => c == ',' || c == '}').orNull)
      case _ =>
        refuse(s"gives $name the type ${kind.take(40)}. Only numeric, nominal, string and date attributes are read")
    }
  }

  private final class ArffHeader(attributes: Vector[Attribute], dataStart: Long, override val notices: Seq[String])
      extends Header {
    val names: Vector[String] = Names.distinct(attributes.map(_.name))
    private val omitted = attributes.map(_.omitted).toArray

    override def declared: Map[String, String] =
      names.zip(attributes).flatMap { case (name, attribute) => attribute.declared.map(name -> _) }.toMap

    override def usualLabel: Option[String] = names.find(_.equalsIgnoreCase("class")).orElse(names.lastOption)

    def cursor(lines: Lines, columns: Array[Int]): LineCursor = new TokenCursor(lines, dataStart, columns) {
      protected def parse(line: String): Either[String, Array[String]] = {
        val row = if (line.last == '}') Weight.replaceFirstIn(line, "") else line
        if (line.head == '%') Left(Record.Comment)
        else if (line.head == '{') sparse(new Scanner(row.tail))
        else {
          // Weka also takes tabs and spaces between values.
          val values = dense(new Scanner(row), _ == ',').filter(_.length > 1 || names.size == 1)
          values.orElse(dense(new Scanner(row), _.isWhitespace)).toRight(Record.Unbalanced).flatMap { found =>
            exactly(names.size, if (found.length == names.size + 1 && found.last == null) found.init else found)
          }
        }
      }
    }

    private def dense(scanner: Scanner, ends: Char => Boolean): Option[Array[String]] = {
      val values = mutable.ArrayBuffer(scanner.value(ends))
      while (values.last.isDefined && scanner.passes(ends)) values += scanner.value(ends)
      Some(values.map(_.orNull).toArray).filter(_ => values.last.isDefined && scanner.isDone)
    }

    private def sparse(scanner: Scanner): Either[String, Array[String]] = {
      val values = omitted.clone()
      var isSound = true
      while (isSound && !scanner.passes(_ == '}')) {
        val index =
          scanner.value(_.isWhitespace).filter(text => text != null && text.length < 9 && text.forall(_.isDigit))
        val pair = index.map(_.toInt).filter(_ < values.length).zip(scanner.value(c => c == ',' || c == '}'))
        pair.foreach { case (place, value) => values(place) = value }
        isSound = pair.nonEmpty
        val _ = scanner.passes(_ == ',')
      }
      if (isSound && scanner.isDone) Right(values) else Left("invalid sparse row")
    }
  }

  /** Takes values off a line, up to its end or a comment. */
  private final class Scanner(text: String) {
    private var at = 0

    def rest: String = text.drop(at)

    def isDone: Boolean = {
      skipBlanks()
      at == text.length || text.charAt(at) == '%'
    }

    /** Moves past the next character if it is one of these. */
    def passes(wanted: Char => Boolean): Boolean = {
      val from = at
      !isDone && (at > from && wanted(text.charAt(from)) || wanted(text.charAt(at)) && { at += 1; true })
    }

    /** None where a quote is not closed, and null for a missing value. */
    def value(ends: Char => Boolean): Option[String] =
      if (isDone) Some(null)
      else if (text.charAt(at) == '\'' || text.charAt(at) == '"') quoted(text.charAt(at))
      else {
        val from = at
        def isComment = text.charAt(at) == '%' && at > from && text.charAt(at - 1).isWhitespace
        while (at < text.length && !ends(text.charAt(at)) && !isComment) at += 1
        val word = text.substring(from, at).trim
        Some(if (word.isEmpty || word == "?") null else word)
      }

    private def quoted(quote: Char): Option[String] = {
      val value = new StringBuilder
      at += 1
      while (at < text.length && text.charAt(at) != quote) {
        val isEscape = text.charAt(at) == '\\' && at + 1 < text.length
        if (isEscape) at += 1
        val control = if (isEscape) "nrt".indexOf(text.charAt(at).toInt) else -1
        value += (if (control < 0) text.charAt(at) else "\n\r\t".charAt(control))
        at += 1
      }
      if (at == text.length) None
      else {
        at += 1
        Some(value.toString)
      }
    }

    private def skipBlanks(): Unit = while (at < text.length && text.charAt(at).isWhitespace) at += 1
  }
}
