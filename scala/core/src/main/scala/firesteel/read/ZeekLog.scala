package firesteel.read

import java.io.ByteArrayOutputStream
import java.nio.charset.StandardCharsets.UTF_8

import firesteel.bridge.Record
import firesteel.FiresteelException

/** Zeek's tab-separated logs. Lines that start with `#` give the separators, the names and the types. Values come out as
  * Zeek's JSON has them, so that a model of one form can score the other.
  */
private[firesteel] object ZeekLog extends HeadedFormat {

  /** The labelled logs of IoT-23 have more columns after the last tab, set off by spaces. */
  private val Spaces = " {2,}".r.pattern
  private val Numeric = """(?:set|vector|table)\[(?:count|int|double|interval|time|port)\]""".r.pattern
  private val MostHeaderLines = 100

  def begins(lines: Seq[String]): Boolean =
    lines.takeWhile(_.startsWith("#")).exists(line => line.startsWith("#separator ") || line.startsWith("#fields\t"))

  def header(lines: Lines): Option[Header] = {
    val texts = lines.texts.take(MostHeaderLines).filter(_.trim.nonEmpty).buffered
    texts.headOption.map(_ => new ZeekHeader(texts.takeWhile(_.startsWith("#")).toVector, lines.file))
  }

  /** Zeek writes a byte that is a separator, or no printable character, as `\xHH`, and a backslash twice. */
  private[read] def unescaped(text: String): String =
    if (text.indexOf('\\') < 0) text
    else {
      val (in, out) = (text.getBytes(UTF_8), new ByteArrayOutputStream)
      def digit(at: Int) = if (at < in.length) Character.digit(in(at).toInt, 16) else -1
      var at = 0
      while (at < in.length) {
        val next = if (in(at) == '\\' && at + 1 < in.length) in(at + 1).toChar else ' '
        val isByte = next == 'x' && digit(at + 2) >= 0 && digit(at + 3) >= 0
        out.write(if (isByte) digit(at + 2) * 16 + digit(at + 3) else in(at).toInt)
        at += (if (isByte) 4 else if (next == '\\') 2 else 1)
      }
      Lines.decode(out.toByteArray, 0, out.size)
    }

  private final class ZeekHeader(texts: Vector[String], file: InputFile) extends Header {
    private def refuse(what: String): Nothing = throw FiresteelException(s"the Zeek log ${file.shown} $what")

    private val separator: Char =
      texts
        .find(_.startsWith("#separator "))
        .fold("\t")(line => unescaped(line.stripPrefix("#separator").filter(_ != ' '))) match {
        case one if one.length == 1 && one.head < 128 && one != " " => one.head
        case _ => refuse("has a #separator that is not one ASCII character. Write it with Zeek's default, a tab")
      }

    private def setting(line: String): Vector[String] = {
      val parts = line.trim.split(separator).toVector
      parts.take(parts.size - 1).drop(1) ++ parts.drop(1).lastOption.toSeq.flatMap(Spaces.split(_).toSeq)
    }
    private def directive(name: String) = texts.find(_.startsWith(s"#$name$separator")).map(setting).filter(_.nonEmpty)

    private val written = directive("fields").getOrElse(refuse("has no #fields line. Keep its header when you cut it"))
    if (written.size > Limits.Columns) refuse(s"has more than ${Limits.Columns} columns, which is the limit")
    private val types = directive("types").getOrElse(Vector.empty).padTo(written.size, "string").toArray
    private val (unset, empty, setSeparator) =
      (
        directive("unset_field").fold("-")(_.head),
        directive("empty_field").fold("(empty)")(_.head),
        directive("set_separator").fold(",")(_.head)
      )

    val names: Vector[String] = Names.distinct(written)
    override val kind: String = directive("path").fold("")(_.head)
    override def declared: Map[String, String] =
      names.zip(types).collect { case (name, "time") => name -> Types.Time }.toMap

    def cursor(lines: Lines, columns: Array[Int]): LineCursor = new LineCursor(lines) {
      // No quote can be a line end, so this turns quotes off.
      private val fields = new Fields(separator.toByte, '\n')
      private val isList = types.map(_.contains('['))
      private val isNumbers = types.map(Numeric.matcher(_).matches)

      /** The fields before this one are cut by the separator alone, and `spaced` holds the others. */
      private var plain = 0
      private var spaced = Array.empty[String]
      var fault: String = _

      protected def advance(): Boolean = {
        var found = false
        while (!found && lines.next()) {
          found = lines.end == lines.start || lines.bytes(lines.start) != '#'
          if (!found && lines.text.startsWith(s"#fields$separator") && setting(lines.text) != written)
            refuse("changes its #fields on the way. Keep logs with different columns in files of their own")
        }
        if (found) fault = judge()
        found
      }

      private def judge(): String = {
        val _ = fields.read(lines, _ => true)
        val isShort = fields.count < names.size
        plain = if (isShort) fields.count - 1 else fields.count
        spaced = if (isShort) Spaces.split(fields.text(plain)) else Array.empty
        if (fields.count == 1 && fields.isEmpty(0)) Record.Blank
        else if (plain + spaced.length < names.size) Record.TooFew
        else if (plain + spaced.length > names.size) Record.TooMany
        else null
      }

      def value(column: Int): Any = {
        val field = columns(column)
        (if (field < plain) fields.text(field) else spaced(field - plain)) match {
          case `unset` | "" => null
          case `empty` => if (isList(field)) Leaves.EmptyList else null
          case text if isList(field) =>
            Leaves.list(text.split(java.util.regex.Pattern.quote(setSeparator)).toSeq.map(unescaped), isNumbers(field))
          case "T" if types(field) == "bool" => "true"
          case "F" if types(field) == "bool" => "false"
          case text => unescaped(text)
        }
      }

      private val unsetNumber = Numbers.parse(unset, Numbers.Point).isDefined

      @scala.annotation.nowarn
      def quick(column: Int): Double = {
        val field = columns(column)
        if (field < plain && !unsetNumber) fields.number(field, '.') else Double.NaN
      }
    }
  }
}
