package firesteel.model

import scala.collection.JavaConverters._

import firesteel.{Cleanup, Concat}
import firesteel.bridge.{HostsNative, Record, Records, Wire}
import firesteel.read.{Leaves, RowRecord, Table}
import org.apache.spark.api.java.function.{FlatMapGroupsWithStateFunction, MapFunction}
import org.apache.spark.sql.functions.{coalesce, col, lit, struct, when}
import org.apache.spark.sql.streaming.{GroupStateTimeout, OutputMode}
import org.apache.spark.sql.types.{BinaryType, LongType, StringType, StructType}
import org.apache.spark.sql.{DataFrame, Encoders, Row}
import org.apache.spark.storage.StorageLevel
import org.apache.spark.{TaskContext, sql}

/** Host features for the rows of a DataFrame or of a stream. */
private[firesteel] object HostFrames {

  /** A struct with a field for each feature. */
  val Column: String = "firesteel_hosts"

  private val Packed = "firesteel_host_values"
  private val Untimed = "unreadable time (see data_source.hosts.time and data_source.time_format): "
  private val BatchRows = 1024

  /** Where a raw column of this encoder is, once the features have been added. */
  def leaf(encoder: Encoder, name: String): String =
    if (encoder.hosts.isDefined && Hosts.features.contains(name)) s"$Column.$name" else name

  /** Adds [[Column]], and marks the rows without a time as malformed. A DataFrame keeps its order. */
  def apply(hosts: Hosts, rows: DataFrame): DataFrame = {
    val picked = new Picked(hosts, rows.schema)
    val packed = if (rows.isStreaming) attach(rows, Packed)(picked.flows) else inBatch(hosts, rows, picked)
    val earlier = if (rows.columns.contains(Table.Malformed)) col(Table.Malformed) else lit(null).cast(StringType)
    val features: Seq[sql.Column] = Hosts.features.zipWithIndex.map { case (name, at) => col(Packed)(at).as(name) }
    packed
      .withColumn(Table.Malformed, coalesce(earlier, when(col(Packed).isNull, Untimed)))
      .withColumn(Column, struct(features: _*))
      .drop(Packed)
  }

  /** Each record's flow, or no bytes. */
  def flows(reader: Hosts.Reader, records: Records): Seq[Array[Byte]] = {
    val in = new Wire.Reader(HostsNative().flows(reader.places, records.handle, reader.seconds(records)))
    Vector.fill(records.length)(in.blob())
  }

  /** Adds a column with each row's features, or null if it has no flow. One task has the state of all hosts, which Spark's
    * state store keeps. Each partition's rows count in their own order, and partitions are merged by time.
    *
    * @param read gives the flows of some rows
    */
  def attach(rows: DataFrame, column: String)(read: Seq[Row] => Seq[Array[Byte]]): DataFrame = {
    val placed =
      new StructType().add("row", rows.schema).add("flow", BinaryType).add("time", LongType).add("place", LongType)
    val ordered = rows.mapPartitions { some =>
      var (latest, place) = (Long.MinValue, TaskContext.getPartitionId().toLong << 40)
      some.grouped(BatchRows).flatMap(batch => batch.zip(read(batch))).map { case (row, flow) =>
        if (flow.length > 0) latest = latest.max(new Wire.Reader(flow).long())
        place += 1
        Row(row, flow, latest, place)
      }
    }(Encoders.row(placed))
    val width = Hosts.features.size
    val all: MapFunction[Row, String] = _ => ""
    val advance: FlatMapGroupsWithStateFunction[String, Row, Array[Byte], Row] = (_, some, state) => {
      val sorted = some.asScala.toVector.sortBy(row => (row.getLong(2), row.getLong(3)))
      val flows = sorted.map(_.getAs[Array[Byte]](1))
      val in =
        new Wire.Reader(HostsNative().advance(state.getOption.getOrElse(Array.emptyByteArray), Concat(flows)))
      val features = in.floats().grouped(width)
      state.update(in.blob())
      val joined = sorted.iterator.zip(flows.iterator).map { case (row, flow) =>
        Row.fromSeq(row.getStruct(0).toSeq :+ (if (flow.length == 0) null else features.next().toSeq))
      }
      joined.asJava
    }
    val result = Encoders.row(rows.schema.add(column, History.Packed))
    ordered
      .groupByKey(all, Encoders.STRING)
      .flatMapGroupsWithState(advance, OutputMode.Append, Encoders.BINARY, result, GroupStateTimeout.NoTimeout)
  }

  /** The rows are read twice, and a shuffle may give them in another order each time, so they are kept in between. Spark
    * drops them once nothing refers to the result.
    */
  private def inBatch(hosts: Hosts, rows: DataFrame, picked: Picked): DataFrame = {
    val (kept, width) = (rows.rdd.map(identity).persist(StorageLevel.DISK_ONLY), Hosts.features.size)
    val features =
      hosts.features(kept.mapPartitions(some => Records.of(some.map(picked.record), picked.width)), picked.reader)
    val joined = kept.zipPartitions(features) { (some, blocks) =>
      val join = picked.reader.joiner(blocks)
      picked.batches(some) { (batch, records) =>
        val all = Cleanup.using(join(records))(own => new Wire.Reader(HostsNative().features(own.handle)).floats())
        batch.zip(all.grouped(width).toVector).map { case (row, own) =>
          Row.fromSeq(row.toSeq :+ (if (own(0).isNaN) null else own.toSeq))
        }
      }
    }
    rows.sparkSession.createDataFrame(joined, rows.schema.add(Packed, History.Packed))
  }

  /** Takes the columns of the flows out of rows of this schema. */
  private final class Picked(hosts: Hosts, schema: StructType) extends Serializable {
    private val marker = schema.fieldNames.indexOf(Table.Malformed)
    private val leaves = {
      val all = new Leaves(schema, "the input")
      hosts.columns.places(all.all.map(_.name), "the input")
      hosts.columns.names.flatMap(all.index.find).distinct.map(all.all).toArray
    }

    val reader: Hosts.Reader = hosts.reader(leaves.toSeq.map(_.name), "the input")
    def width: Int = leaves.length

    def record(row: Row): Record = new RowRecord(row, marker) {
      override def value(column: Int): Any = leaves(column).in(row) match {
        // Its own text is in the JVM's time zone, whose clock can go back.
        case time: java.sql.Timestamp => time.toInstant.toString
        case other => other
      }
    }

    def batches[T](rows: Iterator[Row])(use: (Seq[Row], Records) => Seq[T]): Iterator[T] =
      Records.beside(rows, width)(record)(use)

    def flows(rows: Seq[Row]): Seq[Array[Byte]] =
      batches(rows.iterator)((_, records) => HostFrames.flows(reader, records)).toVector
  }
}
