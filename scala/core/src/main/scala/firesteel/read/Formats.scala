package firesteel.read

import java.util.Locale

import firesteel.FiresteelException
import org.apache.hadoop.conf.Configuration

/** Tells a file's format: by its name where that settles it, and else by its first lines. */
private[firesteel] object Formats {
  final val Csv = "csv"
  final val Json = "json"
  final val Parquet = "parquet"
  final val Orc = "orc"
  final val Avro = "avro"
  final val Zeek = "zeek"
  final val Nfdump = "nfdump"
  final val Arff = "arff"
  final val FixedWidth = "fixed_width"
  final val KeyValue = "key_value"

  /** Not `libsvm`, which as a declared format is Spark's own source. */
  final val Libsvm = "svmlight"

  /** Those that rust/read parses. */
  val OfText: Set[String] = Set(Csv, Json, Zeek, Nfdump, Arff, FixedWidth, KeyValue, Libsvm)

  private val Extensions = Map(
    Csv -> Seq("csv", "tsv", "tab", "xlsx", "xlsm"),
    Json -> Seq("json", "jsonl", "ndjson"),
    Parquet -> Seq("parquet", "parq", "pq"),
    Orc -> Seq("orc"),
    Avro -> Seq("avro"),
    Arff -> Seq("arff"),
    Libsvm -> Seq("libsvm", "svm", "svmlight")
  ).flatMap { case (format, extensions) => extensions.map(_ -> format) }

  private val Compressions = Set("gz", "gzip", "bz2", "xz", "zst", "zstd", "lz4", "snappy", "deflate")

  /** Lower case, and without that of a compression. */
  def extension(name: String): String = suffixes(name).filterNot(Compressions).lastOption.getOrElse("")

  /** Without its ending, and without that of a compression. */
  def stem(name: String): String =
    Seq.fill(if (isCompressed(name)) 2 else 1)("\\.[^.]*$").foldLeft(name)(_.replaceFirst(_, ""))

  def isCompressed(name: String): Boolean = suffixes(name).lastOption.exists(Compressions)

  def byName(name: String): Option[String] = Extensions.get(extension(name))

  /** The value of `data_source.format`, in the spelling that this object has. */
  def declared(name: String): String = name.trim.toLowerCase(Locale.ROOT).replace('-', '_') match {
    case "libsvm" => "libsvm"
    case other => Extensions.getOrElse(other, other)
  }

  def detect(input: String, files: Seq[InputFile], hadoop: Configuration, options: => TextOptions): String = {
    val named = files.filter(file => byName(file.name).isDefined)
    def ofText(file: InputFile) = TextReader.inspect(file, hadoop, options)(_.format)
    named.flatMap(file => byName(file.name)).distinct match {
      case Seq() => binary(files.maxBy(_.length), hadoop).getOrElse(ofText(files.maxBy(_.length)))
      case Seq(_) if named.exists(_.isSheet) => Csv
      case Seq(format) => if (OfText(format)) ofText(named.maxBy(_.length)) else format
      case several =>
        throw FiresteelException(
          s"$input mixes ${several.mkString(" and ")} files. Pick one kind with a glob like *.csv"
        )
    }
  }

  private def suffixes(name: String): Seq[String] =
    name.split('/').lastOption.getOrElse("").toLowerCase(Locale.ROOT).split('.').toSeq.drop(1)

  private def binary(file: InputFile, hadoop: Configuration): Option[String] = file.signature(hadoop) match {
    case "PAR1" => Some(Parquet)
    case other => Some(Orc).filter(_ => other.startsWith("ORC") && !other.last.isLetter)
  }
}
