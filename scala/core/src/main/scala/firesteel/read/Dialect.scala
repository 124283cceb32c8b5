package firesteel.read

import java.nio.charset.Charset

import scala.util.Try

import firesteel.FiresteelException
import org.apache.hadoop.conf.Configuration

/** What the user has said about text files.
  *
  * @param names
  *   the columns of files without a header, else empty
  * @param landmark
  *   a column that the header is likely to have
  */
private[firesteel] final case class TextOptions(
    encoding: Option[String] = None,
    delimiter: Option[Char] = None,
    quote: Char = '"',
    comment: Option[Char] = None,
    mark: Option[Numbers.Mark] = None,
    names: Vector[String] = Vector.empty,
    landmark: String = "label"
)

private[firesteel] object TextOptions {

  /** Spark's own options that describe what is done anyway. */
  private val Implied = Set("header", "inferschema", "multiline", "escape")

  /** @param options with keys in lower case */
  def parse(options: Map[String, String]): TextOptions = options.foldLeft(TextOptions()) {
    case (parsed, (key, value)) =>
      def refuse(rule: String): Nothing = throw new FiresteelException(s"data_source.options.$key $rule")
      def character: Char =
        if (value == "\\t" || value == "tab") '\t'
        else if (value.length == 1 && value.head < 128) value.head
        else refuse(s"must be one ASCII character, not $value")
      key match {
        case "sep" | "delimiter" => parsed.copy(delimiter = Some(character))
        case "quote" => parsed.copy(quote = if (value.isEmpty) '\n' else character)
        case "comment" => parsed.copy(comment = Some(character))
        case "decimal" if value == "." || value == "," =>
          parsed.copy(mark = Some(if (value == ".") Numbers.Point else Numbers.Comma))
        case "decimal" => refuse(s"must be a point or a comma, not $value")
        case "encoding" | "charset" => parsed.copy(encoding = Some(charset(value)))
        case _ if Implied(key) => parsed
        case "nullvalue" | "nanvalue" => refuse("is called data_source.missing_values here")
        case _ => refuse("is not an option for text files; they take sep, quote, comment, decimal and encoding")
      }
  }

  def charset(name: String): String = Try(Charset.forName(name).name).getOrElse {
    throw new FiresteelException(s"data_source.options.encoding is $name, which is unknown. Use a name like cp1251")
  }
}

/** How one CSV file is written.
  *
  * @param header
  *   as written, or the names that the user gave
  * @param mostFields
  *   more than there are names where rows end in a delimiter
  * @param dataStart
  *   lines that start before this position are not rows
  */
private[firesteel] final case class Dialect(
    delimiter: Char,
    mark: Numbers.Mark,
    header: Vector[String],
    mostFields: Int,
    dataStart: Long,
    splittable: Boolean,
    notices: Seq[String]
) {
  val names: Vector[String] = Names.distinct(header)
}

private[firesteel] object Dialect {

  /** Of two that fit equally well, the earlier wins: a comma is the likeliest to be part of a value. */
  private val Delimiters = Seq('\t', ';', '|', ',')
  private val Summaries = Set("Summary", "No matching flows", "No matched flows")
  private val SampleRows = 300
  private val SampleBytes = 1 << 18

  private final case class Line(position: Long, fields: Vector[String], spansLines: Boolean) {
    def filled: Int = fields.count(_.nonEmpty)
    def hasNumber(field: Int): Boolean = fields.lift(field).exists(Numbers.parse(_, Numbers.Comma).isDefined)
  }

  /** Looks at the first rows of a file. None if it has none. */
  def detect(file: InputFile, hadoop: Configuration, options: TextOptions): Option[Dialect] =
    Lines.inspect(file, hadoop, options.encoding)(of(_, options))

  def of(lines: Lines, options: TextOptions): Option[Dialect] = {
    val file = lines.file
    val head = Head(lines, SampleRows, SampleBytes)
    val readings = options.delimiter.fold(Delimiters)(Seq(_)).map(d => d -> sample(head.lines(), d, options))
    val best = readings.maxBy { case (_, rows) => agreement(rows) }
    val (delimiter, rows) =
      (if (options.delimiter.isEmpty) bySpaces(head, options, best._2) else None).fold(best)(' ' -> _)
    if (rows.isEmpty) None
    else {
      val dialect =
        describe(file, if (agreement(rows) > 0) delimiter else options.delimiter.getOrElse(','), options, head)
      val guessed = if (head.isUtf8) None else Some(Head.guessedEncoding(file))
      Some(dialect.copy(splittable = dialect.splittable && lines.splittable, notices = dialect.notices ++ guessed))
    }
  }

  def beginsSummary(line: String): Boolean = line.length < 40 && Summaries(line.trim.stripSuffix(":"))

  /** The rows, if spaces set off their columns: nearly all then agree in width, and some column holds numbers. */
  private def bySpaces(head: Head, options: TextOptions, otherwise: Vector[Line]): Option[Vector[Line]] =
    if (otherwise.isEmpty || agreement(otherwise) == otherwise.size) None
    else
      Some(sample(head.lines(), ' ', options)).filter { rows =>
        val agreeing = agreement(rows)
        lazy val data = rows.filter(_.fields.size == usualWidth(rows)).drop(1)
        agreeing > agreement(otherwise) && (agreeing + 1) * 10 >= rows.size * 9 && data.nonEmpty &&
        !data.exists(_.fields.exists(field => Delimiters.contains(field.lastOption.getOrElse(' ')))) &&
        !(Formats.byName(head.file.name).isDefined && rows.head.fields.size == 1) &&
        data.head.fields.indices.exists(column => data.count(_.hasNumber(column)) * 10 >= data.size * 9)
      }

  private def sample(lines: Lines, delimiter: Char, options: TextOptions): Vector[Line] = {
    val fields = new Fields(delimiter.toByte, options.quote.toByte)
    val rows = Vector.newBuilder[Line]
    while (lines.next()) {
      val length = lines.end - lines.start
      val isComment = length > 0 && options.comment.contains(lines.bytes(lines.start).toChar)
      if (!isComment && fields.read(lines, _ => true))
        rows += Line(lines.position, cells(fields.texts, delimiter), spansLines = lines.end - lines.start > length)
    }
    val all = rows.result().filter(_.filled > 0)
    val summary = all.indexWhere(row => beginsSummary(row.fields.mkString(delimiter.toString)), (all.size - 4).max(1))
    if (summary > 0 && all(summary - 1).fields.size > 1) all.take(summary) else all
  }

  /** Spaces may trail, and NumPy writes a `#` before the header. */
  private def cells(fields: Vector[String], delimiter: Char): Vector[String] =
    if (delimiter != ' ') fields else fields.dropRight(if (fields.last.isEmpty) 1 else 0).dropWhile(_ == "#")

  /** The number of fields that most rows have. */
  private def usualWidth(rows: Seq[Line]): Int =
    rows.groupBy(_.fields.size).map { case (width, same) => (same.size, width) }.max._2

  private def agreement(rows: Seq[Line]): Int =
    if (rows.isEmpty) -1 else Some(usualWidth(rows)).filter(_ > 1).fold(0)(width => rows.count(_.fields.size == width))

  private def describe(file: InputFile, delimiter: Char, options: TextOptions, head: Head): Dialect = {
    val rows = sample(head.lines(), delimiter, options)
    val width = usualWidth(rows)
    if (width > Limits.Columns)
      throw new FiresteelException(
        s"${file.shown} has more than ${Limits.Columns} columns, which is the limit. Store wide rows as vectors"
      )
    val headerAt = if (options.names.isEmpty) findHeader(rows, width, options.landmark) else findNames(rows, options)
    val header =
      if (options.names.isEmpty) rows(headerAt).fields.reverse.dropWhile(_.isEmpty).reverse else options.names
    val below = rows.drop(headerAt + 1)
    val data = if (isCaption(below)) below.tail else below
    checkWidth(file, header, data, declared = options.names.nonEmpty)
    val above = rows.size - data.size - (if (options.names.isEmpty) 1 else 0)
    val notice = s"${file.shown}: ${Names.count(above.toLong, "line")} of titles or captions above the data skipped."
    val dataStart = data.headOption.fold(rows.last.position + 1)(_.position)
    val mark = options.mark.getOrElse(decimalMark(file, delimiter, data))
    val mostFields =
      Seq(width, header.size, rows.lift(headerAt).fold(0)(_.fields.size)).max + (if (delimiter == ' ') 1 else 0)
    Dialect(
      delimiter,
      mark,
      header,
      mostFields,
      dataStart,
      !rows.exists(_.spansLines),
      Seq(notice).filter(_ => above > 0)
    )
  }

  /** Titles have few cells, and a row of group names has gaps or repeats. */
  private def findHeader(rows: Vector[Line], width: Int, landmark: String): Int = {
    def isFull(row: Line) = row.fields.filter(_.nonEmpty).distinct.size * 2 > math.min(width, rows.map(_.filled).max)
    def isWide(row: Line) = row.fields.size >= width - 1 && isFull(row)
    val marked = rows.take(100).indexWhere(row => isWide(row) && row.fields.exists(Names.key(_) == Names.key(landmark)))
    if (marked >= 0) marked else math.max(0, rows.indexWhere(isWide))
  }

  /** A file may have the header that the user spelt out; -1 if not. */
  private def findNames(rows: Vector[Line], options: TextOptions): Int = {
    val keys = options.names.map(Names.key)
    rows.take(100).indexWhere(_.fields.take(keys.size).map(Names.key) == keys)
  }

  /** Whether the first row has no number, and words in several columns where all others have numbers: it gives units,
    * or names that the user has replaced. Dashes alone are the units of columns that have none.
    */
  private def isCaption(rows: Vector[Line]): Boolean = rows.size > 2 && {
    val columns = rows.head.fields.indices
    def isWord(text: String) = firesteel.bridge.CellsNative().isWord(text)
    val isDashes = rows.head.fields.forall(_.trim.forall(_ == '-'))
    def isUnit(text: String) = isWord(text) || isDashes && text.contains('-')
    !columns.exists(rows.head.hasNumber) &&
    columns.count(c => isUnit(rows.head.fields(c)) && rows.slice(1, 20).forall(_.hasNumber(c))) > 1
  }

  private def checkWidth(file: InputFile, header: Seq[String], data: Seq[Line], declared: Boolean): Unit =
    if (declared && data.nonEmpty) {
      val fitting = data.count(row => row.fields.size >= header.size && row.fields.drop(header.size).forall(_.isEmpty))
      if (fitting == 0)
        throw new FiresteelException(
          s"${file.shown} has ${usualWidth(data)} columns, and data_source.column_names names ${header.size}. " +
            "Give one name for each column"
        )
    }

  private def decimalMark(file: InputFile, delimiter: Char, rows: Seq[Line]): Numbers.Mark = {
    val values = rows.iterator.flatMap(_.fields).filter(v => v.length < 40 && v.exists(c => c == '.' || c == ','))
    val candidates = values.take(2000).map(Numbers.simplified).toVector
    val (commas, points) = candidates.flatMap(Numbers.markOf).partition(_ == Numbers.Comma)
    // Where commas separate, points are decimal; where semicolons do, commas are.
    val doubtful = candidates.find(v => Numbers.isAmbiguous(v) && v.contains(if (delimiter == ';') "." else ","))
    if (commas.size > points.size && (delimiter != ',' || points.isEmpty)) Numbers.Comma
    else if (points.nonEmpty) Numbers.Point
    else if (doubtful.isEmpty) { if (delimiter == ',') Numbers.Point else Numbers.Both }
    else
      throw new FiresteelException(
        s"in ${file.shown}, ${doubtful.get} can be a decimal or a number of thousands. " +
          "Set data_source.options.decimal to \".\" or \",\", whichever is the file's decimal mark"
      )
  }
}
