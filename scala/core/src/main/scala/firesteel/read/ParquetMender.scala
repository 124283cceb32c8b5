package firesteel.read

import java.io.{ByteArrayInputStream, ByteArrayOutputStream, IOException}
import java.net.{URI, URLDecoder, URLEncoder}
import java.nio.{ByteBuffer, ByteOrder}

import scala.collection.JavaConverters._
import scala.util.Try

import firesteel.{Cleanup, Json}
import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs._
import org.apache.hadoop.fs.permission.FsPermission
import org.apache.hadoop.util.Progressable
import org.apache.parquet.format.{FieldRepetitionType, FileMetaData, SchemaElement, Type, Util}
import org.apache.spark.sql.functions.{call_function, hex, lit, struct, timestamp_micros, transform, udf, when}
import org.apache.spark.sql.types.{ArrayType, DataType, StructType}
import org.apache.spark.sql.{Column, DataFrame, DataFrameReader}

/** Parquet from pandas and Polars has types that Spark refuses: times in nanoseconds, times of day, half floats and
  * UUIDs. Spark is shown such a file through [[MendedParquet]], where those columns have only their physical type, and
  * they are converted afterwards.
  */
private[firesteel] object ParquetMender {
  private type Conversion = Column => Column

  /** How a file stores each of its leaves. */
  type Layout = Map[Seq[String], String]

  def layout(file: InputFile, hadoop: Configuration): Option[Layout] = leaves(file, hadoop).map(_.map {
    case (path, element) => path -> s"${element.getType} ${conversion(element).map(_ => element.getLogicalType)}"
  })

  /** None if Spark can read the files as they are. They must store their columns alike.
    *
    * @param base
    *   where the folders that hold columns begin, if not at the roots
    */
  def frame(inputs: Inputs, base: Option[Path], reader: DataFrameReader, hadoop: Configuration): Option[DataFrame] = {
    val conversions = leaves(inputs.files.head, hadoop).getOrElse(Map.empty).flatMap { case (path, element) =>
      conversion(element).map(path -> _)
    }
    Some(conversions).filter(_.nonEmpty).map { _ =>
      val scheme = MendedParquet.Scheme
      val options =
        Map(s"fs.$scheme.impl" -> classOf[MendedParquet].getName, s"fs.$scheme.impl.disable.cache" -> "true")
      val roots = inputs.copy(roots = inputs.roots.map(MendedParquet.outer)).escapedRoots
      val rows = reader.options(options ++ base.map("basePath" -> MendedParquet.outer(_).toString)).parquet(roots: _*)
      rows.select(rows.schema.map { field =>
        converted(Names.column(field.name), field.dataType, Seq(field.name), conversions).as(field.name)
      }: _*)
    }
  }

  /** `table` with the columns marked that pandas wrote as its index. */
  def withIndex(table: Table, file: InputFile, hadoop: Configuration): Table = {
    val pandas =
      footer(file, hadoop)
        .flatMap(found => Option(found.getKey_value_metadata))
        .flatMap(_.asScala.find(_.getKey == "pandas"))
    val index = pandas.flatMap(entry => Try(Json.strings(Json.parse(entry.getValue).path("index_columns"))).toOption)
    index.toSeq.flatten.filter(table.schema.fieldNames.contains).foldLeft(table) { (marked, name) =>
      new FrameTable(
        table.name,
        marked.frame.withColumn(name, Names.column(name).as(name, Types.declaring(Types.Index)))
      )
    }
  }

  /** The footer without those types, at its old length, and where it starts. */
  private[read] def mended(in: FSDataInputStream, length: Long): (Array[Byte], Long) = {
    val (footer, size, out) = (read(in, length), footerSize(in, length), new ByteArrayOutputStream)
    // A type that this release of the library does not know cannot be written either.
    footer.getSchema.asScala
      .filter(e => conversion(e).isDefined || e.isSetLogicalType && !e.getLogicalType.isSet)
      .foreach { element =>
        element.unsetLogicalType()
        element.unsetConverted_type()
      }
    footer.unsetColumn_orders()
    footer.unsetKey_value_metadata()
    Util.writeFileMetaData(footer, out)
    if (out.size > size) throw new IOException("its footer cannot be rewritten")
    (java.util.Arrays.copyOf(out.toByteArray, size), length - 8 - size)
  }

  private[read] def half(bytes: Array[Byte]): java.lang.Float = if (bytes == null) null
  else {
    val bits = (bytes(0) & 0xff) | (bytes(1) & 0xff) << 8
    val (exponent, fraction) = (bits >> 10 & 31, bits & 1023)
    val size =
      if (exponent == 31) { if (fraction == 0) Float.PositiveInfinity else Float.NaN }
      else if (exponent == 0) Math.scalb(fraction.toFloat, -24)
      else Math.scalb((1024 + fraction).toFloat, exponent - 25)
    if (bits >> 15 == 0) size else -size
  }

  /** An encrypted file, whose footer we cannot read, is for Spark to open. */
  private def footer(file: InputFile, hadoop: Configuration): Option[FileMetaData] =
    if (file.signature(hadoop) == "PARE") None
    else Some(Pieces.guarded(file)(Cleanup.using(file.open(hadoop))(read(_, file.length))))

  private def leaves(file: InputFile, hadoop: Configuration): Option[Map[Seq[String], SchemaElement]] =
    footer(file, hadoop).map(_.getSchema.asScala.iterator).map { elements =>
      (1 to elements.next().getNum_children).flatMap(_ => within(elements, Nil, inList = false)).toMap
    }

  private def footerSize(in: FSDataInputStream, length: Long): Int = {
    val tail = new Array[Byte](8)
    if (length >= 12) in.readFully(length - 8, tail)
    val size = ByteBuffer.wrap(tail).order(ByteOrder.LITTLE_ENDIAN).getInt
    if (!tail.endsWith("PAR1".getBytes("US-ASCII")) || size <= 0 || size > length - 12)
      throw new IOException("it does not end as Parquet does")
    size
  }

  private def read(in: FSDataInputStream, length: Long): FileMetaData = {
    val bytes = new Array[Byte](footerSize(in, length))
    in.readFully(length - 8 - bytes.length, bytes)
    Util.readFileMetaData(new ByteArrayInputStream(bytes))
  }

  private def conversion(element: SchemaElement): Option[Conversion] =
    Option(element.getLogicalType).collect[Conversion] {
      case kind if kind.isSetTIMESTAMP && kind.getTIMESTAMP.getUnit.isSetNANOS => time(_, 1000)
      case kind if kind.isSetTIME =>
        val unit = kind.getTIME.getUnit
        ticks => time(ticks.cast("long") * (if (unit.isSetMILLIS) 1000 else 1), if (unit.isSetNANOS) 1000 else 1)
      case kind if kind.isSetUUID => hex(_)
      // Spark 3.5's library has no name for FLOAT16, the only other type of two bytes.
      case kind if element.getType == Type.FIXED_LEN_BYTE_ARRAY && element.getType_length == 2 && !kind.isSetDECIMAL =>
        udf(half _).apply(_)
    }

  private def time(ticks: Column, perMicrosecond: Int): Column =
    timestamp_micros(call_function("div", ticks, lit(perMicrosecond)))

  /** Takes one element and all below it off a footer's schema. The two inner levels of a list are not in Spark's path. */
  private def within(
      elements: Iterator[SchemaElement],
      above: Seq[String],
      inList: Boolean
  ): Seq[(Seq[String], SchemaElement)] = {
    val element = elements.next()
    val isWrapper = element.getRepetition_type == FieldRepetitionType.REPEATED && element.getNum_children == 1
    val path = if (isWrapper || inList) above else above :+ element.getName
    if (path.size > Limits.Depth) throw Leaves.tooDeep("the Parquet file")
    if (element.getNum_children == 0) Seq(path -> element)
    else (1 to element.getNum_children).flatMap(_ => within(elements, path, isWrapper))
  }

  private def converted(column: Column, kind: DataType, path: Seq[String], all: Map[Seq[String], Conversion]): Column =
    kind match {
      case _ if !all.keys.exists(_.startsWith(path)) => column
      case ArrayType(element, _) => transform(column, converted(_, element, path, all))
      case fields: StructType =>
        val inner = fields.map(f => converted(column.getField(f.name), f.dataType, path :+ f.name, all).as(f.name))
        when(column.isNotNull, struct(inner: _*))
      case _ => all.get(path).fold(column)(_(column))
    }
}

/** A read-only view of any file system, in which each file has the footer that [[ParquetMender]] makes. Its paths are
  * `/scheme/authority/path`. Hadoop makes it by its class name.
  */
private[firesteel] final class MendedParquet extends FileSystem {
  import MendedParquet._

  override def getScheme: String = Scheme
  def getUri: URI = URI.create(s"$Scheme:///")
  def getWorkingDirectory: Path = new Path(getUri)
  def getFileStatus(path: Path): FileStatus = shown(beneath(path).getFileStatus(inner(path)))
  def listStatus(path: Path): Array[FileStatus] = beneath(path).listStatus(inner(path)).map(shown)

  def open(path: Path, bufferSize: Int): FSDataInputStream = {
    val length = getFileStatus(path).getLen
    val in = InputFile(inner(path).toUri, length).open(getConf)
    new FSDataInputStream(new FSInputStream {
      private lazy val (footer, start) = ParquetMender.mended(in, length)

      def seek(position: Long): Unit = in.seek(position)
      def getPos: Long = in.getPos
      def seekToNewSource(position: Long): Boolean = false
      override def close(): Unit = in.close()

      def read(): Int = {
        val one = new Array[Byte](1)
        if (read(one, 0, 1) < 0) -1 else one(0) & 0xff
      }

      override def read(into: Array[Byte], offset: Int, most: Int): Int = {
        val (at, count) = (in.getPos, in.read(into, offset, most))
        val (from, until) = (at.max(start), (at + count).min(start + footer.length))
        if (from < until)
          System.arraycopy(footer, (from - start).toInt, into, offset + (from - at).toInt, (until - from).toInt)
        count
      }
    })
  }

  def create(
      path: Path,
      mode: FsPermission,
      overwrite: Boolean,
      buffer: Int,
      copies: Short,
      block: Long,
      progress: Progressable
  ): FSDataOutputStream = readOnly
  def append(path: Path, buffer: Int, progress: Progressable): FSDataOutputStream = readOnly
  def rename(from: Path, to: Path): Boolean = readOnly
  def delete(path: Path, recursive: Boolean): Boolean = readOnly
  def mkdirs(path: Path, mode: FsPermission): Boolean = readOnly
  def setWorkingDirectory(path: Path): Unit = readOnly

  private def readOnly: Nothing = throw new UnsupportedOperationException(s"$Scheme is read-only")
  private def beneath(path: Path): FileSystem = inner(path).getFileSystem(getConf)

  private def shown(file: FileStatus): FileStatus =
    new FileStatus(file.getLen, file.isDirectory, 1, file.getBlockSize, file.getModificationTime, outer(file.getPath))
}

private[read] object MendedParquet {
  val Scheme: String = "firesteel-parquet"

  def outer(path: Path): Path = {
    val uri = path.toUri
    new Path(
      Scheme,
      null,
      s"/${uri.getScheme}/at${URLEncoder.encode(Option(uri.getAuthority).getOrElse(""), "UTF-8")}${uri.getPath}"
    )
  }

  private def inner(path: Path): Path = {
    val parts = path.toUri.getPath.split("/", 4).padTo(4, "")
    new Path(
      parts(1),
      Some(URLDecoder.decode(parts(2).stripPrefix("at"), "UTF-8")).filter(_.nonEmpty).orNull,
      "/" + parts(3)
    )
  }
}
