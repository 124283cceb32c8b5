package firesteel.read

import scala.collection.mutable
import scala.util.Try

import com.fasterxml.jackson.databind.{JsonNode, ObjectMapper}
import firesteel.bridge.Record
import firesteel.{FiresteelException, Json}
import org.apache.spark.sql.functions.{col, concat, lit, substring}
import org.apache.spark.sql.{DataFrame, Encoders, SparkSession}

/** JSON through Spark's parser, which looks at every record for the schema. JSON Lines reach it through [[Lines]], so that
  * every encoding works.
  *
  * @param first the first records
  */
private[firesteel] final class JsonTable private (
    name: String,
    frame: DataFrame,
    notices: Seq[String],
    first: Seq[JsonNode]
) extends FrameTable(name, frame, notices) {

  /** Columns come in the order in which they are written, as in other formats. Spark sorts them by name. */
  override def flat: Table = {
    // A list of numbers that few records have, or one in a log of Zeek's, is no vector of features.
    val isLog = first.exists(_.has("ts"))
    val ragged =
      schema.fieldNames.filter(key => isLog && first.exists(_.has("uid")) || first.count(_.has(key)) * 2 < first.size)
    Leaves.flattened(this, ragged.toSet, JsonTable.paths(first))
  }
}

private[firesteel] object JsonTable {
  private val SampleRows = 300
  private val Lenient = new ObjectMapper

  def apply(
      spark: SparkSession,
      name: String,
      files: Seq[InputFile],
      options: Map[String, String],
      expected: Expected
  ): Table = {
    val encoding = options.get("encoding").map(TextOptions.charset)
    val hadoop = spark.sparkContext.hadoopConfiguration
    val isArray = files.exists(file => Lines.inspect(file, hadoop, encoding)(rows(_).take(1).exists(_.startsWith("["))))
    val head = Lines.inspect(files.head, hadoop, encoding)(Head(_, SampleRows, 1 << 20))
    val first =
      if (isArray) Nil
      else rows(head.lines()).flatMap(line => Try(Lenient.readTree(mended(line, name))).toOption).toVector
    if (paths(first).size > Limits.Columns) throw tooManyKeys(name)
    val reader = spark.read.options(options - "encoding")
    val frame =
      if (isArray) {
        if (files.exists(_.part.isDefined)) throw FiresteelException(s"$name holds an array of JSON. Unpack it first")
        val whole = reader.option("multiLine", true).option("mode", "FAILFAST").options(Readers.Strict)
        whole.json(Inputs(files.map(_.path), Vector.empty).escapedRoots: _*)
      } else {
        val pieces = Pieces.ofLines(spark, files, encoding)
        val lines = Pieces.read[Record](spark.sparkContext, pieces, Pieces.Bytes) { (piece, hadoop) =>
          new WholeLines(Lines.open(piece, hadoop, encoding))
        }
        val texts =
          lines.map(_.value(0).toString.stripPrefix(0xfeff.toChar.toString).trim).filter(isRow).map(mended(_, name))
        val marking = reader.option("mode", "PERMISSIVE").option("columnNameOfCorruptRecord", Table.Malformed)
        marking.json(spark.createDataset(texts)(Encoders.STRING))
      }
    val line = if (frame.columns.contains(Table.Malformed)) col(Table.Malformed) else lit(null).cast("string")
    if (frame.columns.isEmpty) throw new FiresteelException(s"$name is empty: it has no rows. Check what wrote it")
    if (frame.columns.sameElements(Seq(Table.Malformed)))
      throw new FiresteelException(s"$name is not JSON Lines: put one object on each line, or set data_source.format")
    val leaves = new Leaves(frame.schema, name)
    if (leaves.all.size > Limits.Columns + 1) throw tooManyKeys(name)

    // A key that no record has is missing in each of them, as one that only some have is in the others.
    val absent = expected.optional.filter(leaves.index.find(_).isEmpty)
    val marker = concat(lit("invalid JSON: "), substring(line, 1, Record.ExcerptLength))
    val marked = frame.withColumn(Table.Malformed, marker)
    val padded =
      marked.select(col("*") +: absent.map(lit(null).cast("string").as(_, Types.declaring(Types.Absent))): _*)
    val notices = Seq(Head.guessedEncoding(files.head)).filterNot(_ => head.isUtf8) ++
      Seq(s"No record of $name has ${Names.some(absent)}; such values count as missing.").filter(_ => absent.nonEmpty)
    new JsonTable(name, padded, notices, first)
  }

  def isRow(line: String): Boolean = line.nonEmpty && !Seq("//", "#", "```").exists(line.startsWith)

  def begins(rows: Seq[String]): Boolean =
    rows.take(2).mkString.filterNot(_.isWhitespace).stripPrefix("[").startsWith("{")

  def firstLine(lines: Lines): String = rows(lines).take(1).mkString

  private def rows(lines: Lines): Iterator[String] = lines.texts.map(_.trim).filter(isRow)

  private def tooManyKeys(name: String) = FiresteelException(
    s"$name has more than ${Limits.Columns} different keys, which is the limit. Keep values out of its keys"
  )

  private def paths(records: Seq[JsonNode]): Seq[String] = {
    val found = mutable.LinkedHashSet.empty[String]
    def add(node: JsonNode, prefix: String): Unit = Json.fields(node).foreach { case (key, value) =>
      if (value.isObject) add(value, s"$prefix$key.") else found += prefix + key
    }
    records.foreach(add(_, ""))
    found.toVector
  }

  /** Without a comma after the last member, or after the object. */
  private def mended(line: String, input: String): String = {
    if (depth(line) > Limits.Depth) throw Leaves.tooDeep(input)
    val whole = line.stripSuffix(",")
    if (whole.endsWith("}") && whole.init.trim.endsWith(",")) whole.init.trim.init + "}" else whole
  }

  private def depth(line: String): Int = {
    var (at, level, deepest, inText) = (0, 0, 0, false)
    while (at < line.length) {
      line.charAt(at) match {
        case '\\' if inText => at += 1
        case '"' => inText = !inText
        case '{' | '[' if !inText => level += 1
        case '}' | ']' if !inText => level -= 1
        case _ =>
      }
      deepest = math.max(deepest, level)
      at += 1
    }
    deepest
  }
}

private final class WholeLines(lines: Lines) extends LineCursor(lines) {
  protected def advance(): Boolean = lines.next()
  def fault: String = null
  def value(column: Int): Any = lines.text
}
