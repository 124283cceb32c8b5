package firesteel.read

import scala.collection.JavaConverters._
import scala.util.Try

import firesteel.bridge.Record
import firesteel.FiresteelException
import org.apache.hadoop.conf.Configuration
import org.apache.parquet.HadoopReadOptions
import org.apache.parquet.column.impl.ColumnReadStoreImpl
import org.apache.parquet.column.{ColumnDescriptor, ColumnReader}
import org.apache.parquet.example.DummyRecordConverter
import org.apache.parquet.hadoop.ParquetFileReader
import org.apache.parquet.hadoop.util.HadoopInputFile
import org.apache.parquet.schema.PrimitiveType.PrimitiveTypeName
import org.apache.parquet.schema.{MessageType, Type}
import org.apache.spark.ml.linalg.{SQLDataTypes, Vectors}
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types._
import org.apache.spark.sql.{DataFrame, SparkSession}

/** Parquet that Spark wrote. Vectors are read with the Parquet library itself, because starting Spark SQL takes longer
  * than a short training run; everything else goes through Spark's reader.
  */
private[firesteel] final class ParquetTable private (
    spark: SparkSession,
    val name: String,
    files: Seq[InputFile],
    val schema: StructType,
    bySpark: () => DataFrame
) extends RowTable {
  lazy val frame: DataFrame = bySpark()

  def rows(columns: Seq[Int]): RDD[Record] = {
    val fields = columns.map(schema(_)).toVector
    if (!fields.exists(field => Types.isVector(field.dataType)) || !fields.map(_.dataType).forall(ParquetTable.reads))
      new FrameTable(name, frame).rows(columns)
    else {
      val names = fields.map(_.name)
      val pieces = files.flatMap(Pieces.cut(_, splittable = true, Pieces.Bytes))
      Pieces.read[Record](spark.sparkContext, pieces, Pieces.Bytes)(new ParquetCursor(_, _, names))
    }
  }
}

private[firesteel] object ParquetTable {
  private val SparkSchema = "org.apache.spark.sql.parquet.row.metadata"

  def apply(spark: SparkSession, name: String, inputs: Inputs, bySpark: () => DataFrame): Table = {
    val file = inputs.files.head
    val reader = Pieces.guarded(file)(open(Piece(file, 0, 0), spark.sparkContext.hadoopConfiguration))
    val written =
      try Option(reader.getFileMetaData.getKeyValueMetaData.get(SparkSchema))
      finally reader.close()
    // Folders such as day=3 hold columns that the files lack.
    val isPartitioned = inputs.files.exists(_.path.getParent.toString.contains('='))
    written.flatMap(json => Try(DataType.fromJson(json)).toOption) match {
      case Some(schema: StructType) if !isPartitioned => new ParquetTable(spark, name, inputs.files, schema, bySpark)
      case _ => new FrameTable(name, bySpark())
    }
  }

  /** The class names of a saved `StringIndexerModel`. */
  def indexerLabels(location: String, hadoop: Configuration): Vector[String] = {
    def refuse(what: String): Nothing = throw new FiresteelException(
      s"$location $what. Point data_source.label_indexer_path at the saved indexer of the label"
    )
    val data =
      Inputs(location, hadoop).files.filter(f => f.extension == "parquet" && f.path.getParent.getName == "data")
    if (data.size != 1) refuse("is not a saved StringIndexerModel")
    val reader = Pieces.guarded(data.head)(open(Piece(data.head, 0, Long.MaxValue), hadoop))
    try {
      val schema = reader.getFileMetaData.getSchema
      val column = schema.getColumns.asScala.find(_.getPath.head.startsWith("labels")).getOrElse {
        refuse("is not a saved StringIndexerModel")
      }
      val labels = new LeafReader(schema, column, nextRows(reader, schema)._1).reader
      val count = reader.getRowGroups.get(0).getColumns.get(0).getValueCount
      Vector.tabulate(count.toInt) { index =>
        if (index > 0 && labels.getCurrentRepetitionLevel < column.getMaxRepetitionLevel)
          refuse("indexes several columns")
        try labels.getBinary.toStringUsingUTF8
        finally labels.consume()
      }
    } finally reader.close()
  }

  private def reads(kind: DataType): Boolean = kind match {
    case ArrayType(element, _) => element == DoubleType || element == FloatType
    case DoubleType | FloatType | IntegerType | LongType | StringType => true
    case _ => kind == SQLDataTypes.VectorType
  }

  /** Selects the row groups whose middle is in the piece. */
  private[read] def open(piece: Piece, hadoop: Configuration): ParquetFileReader = {
    val options = HadoopReadOptions.builder(hadoop).usePageChecksumVerification().withRange(piece.from, piece.until)
    ParquetFileReader.open(HadoopInputFile.fromPath(piece.file.path, hadoop), options.build())
  }

  /** The next row group and its number of rows, which is 0 at the end. */
  private[read] def nextRows(reader: ParquetFileReader, schema: MessageType): (ColumnReadStoreImpl, Long) = {
    val pages = reader.readNextRowGroup()
    val converter = new DummyRecordConverter(schema).getRootConverter
    val store = new ColumnReadStoreImpl(pages, converter, schema, reader.getFileMetaData.getCreatedBy)
    (store, if (pages == null) 0L else pages.getRowCount)
  }
}

/** One primitive column of a row group. Each call reads its values of one row. */
private final class LeafReader(schema: MessageType, column: ColumnDescriptor, store: ColumnReadStoreImpl) {
  val reader: ColumnReader = store.getColumnReader(column)

  private val kind = column.getPrimitiveType.getPrimitiveTypeName
  private val present = column.getMaxDefinitionLevel
  private var buffer = new Array[Double](64)

  /** From this definition level up, a list has an element here, if only a null. */
  private val inList = column.getPath.inits
    .find(path => path.nonEmpty && schema.getType(path: _*).isRepetition(Type.Repetition.REPEATED))
    .fold(present)(path => schema.getMaxDefinitionLevel(path: _*))

  def isList: Boolean = column.getMaxRepetitionLevel > 0

  def scalar(): Any = {
    val value =
      if (reader.getCurrentDefinitionLevel < present) null
      else if (kind == PrimitiveTypeName.BINARY) reader.getBinary.toStringUsingUTF8
      else number()
    reader.consume()
    value
  }

  def list(): Array[Double] = {
    var size = 0
    var more = true
    while (more) {
      val level = reader.getCurrentDefinitionLevel
      if (level >= inList) {
        if (size == buffer.length) buffer = java.util.Arrays.copyOf(buffer, size * 2)
        buffer(size) = if (level == present) number() else Double.NaN
        size += 1
      }
      reader.consume()
      more = reader.getCurrentRepetitionLevel > 0
    }
    java.util.Arrays.copyOf(buffer, size)
  }

  private def number(): Double =
    if (kind == PrimitiveTypeName.DOUBLE) reader.getDouble
    else if (kind == PrimitiveTypeName.FLOAT) reader.getFloat.toDouble
    else if (kind == PrimitiveTypeName.INT32) reader.getInteger.toDouble
    else reader.getLong.toDouble
}

private final class ParquetCursor(piece: Piece, hadoop: Configuration, names: Vector[String])
    extends Iterator[Record]
    with Record
    with AutoCloseable {
  private val reader = ParquetTable.open(piece, hadoop)
  private val schema = {
    val whole = reader.getFileMetaData.getSchema
    names.find(!whole.containsField(_)).foreach { name =>
      reader.close()
      throw new FiresteelException(s"${piece.file.shown} has no column $name. Every file of an input needs it")
    }
    new MessageType(whole.getName, names.map(name => whole.getType(whole.getFieldIndex(name))).asJava)
  }
  reader.setRequestedSchema(schema)

  private val values = new Array[Any](names.size)
  private var leaves = Array.empty[Array[LeafReader]]
  private var left = 0L

  def hasNext: Boolean = left > 0 || {
    val (store, rows) = Pieces.guarded(piece.file)(ParquetTable.nextRows(reader, schema))
    def below(name: String) =
      schema.getColumns.asScala.filter(_.getPath.head == name).map(new LeafReader(schema, _, store))
    if (rows > 0) leaves = names.map(below(_).toArray).toArray
    left = rows
    left > 0
  }

  def next(): Record = {
    if (!hasNext) throw new NoSuchElementException
    left -= 1
    values.indices.foreach(column => values(column) = read(leaves(column)))
    this
  }

  /** An ML vector is stored as its kind (0 is sparse), its size, its indices and its values. */
  private def read(column: Array[LeafReader]): Any =
    if (column.length == 1) { if (column(0).isList) Vectors.dense(column(0).list()) else column(0).scalar() }
    else
      (column(0).scalar(), column(1).scalar(), column(2).list(), column(3).list()) match {
        case (null, _, _, _) => null
        case (0.0, size: Double, indices, entries) =>
          Vectors.sparse(size.toInt, Array.tabulate(indices.length)(indices(_).toInt), entries)
        case (_, _, _, entries) => Vectors.dense(entries)
      }

  def fault: String = null
  def excerpt: String = null
  def value(column: Int): Any = values(column)
  def close(): Unit = reader.close()
}
