package firesteel.model

import java.nio.ByteBuffer

import scala.concurrent.duration.FiniteDuration

import firesteel.Config
import org.apache.spark.api.java.function.{FlatMapGroupsWithStateFunction, MapFunction}
import org.apache.spark.sql.streaming.{GroupState, GroupStateTimeout, OutputMode}
import org.apache.spark.sql.types.{ArrayType, DataType, FloatType, StructType}
import org.apache.spark.sql.{DataFrame, Encoders, Row}

import scala.collection.JavaConverters._

/** Where a row stands among the others of a window model's input. */
private[firesteel] final case class Place(series: String, time: Double)

/** A row's own raw values, with its place. */
private[firesteel] final case class Step(place: Place, values: Array[Float])

/** Makes windows on a stream. Spark's state store keeps, for each series, the steps that its next window begins with. */
private[firesteel] final class History private[firesteel] (encoder: Encoder, settings: Config.Window)
    extends Serializable {

  /** For rows of this schema; nothing for a row whose series or time cannot be read. */
  def steps(schema: StructType): Seq[Row] => Seq[Option[Step]] = {
    val (locate, pack) = (new Windows(settings).locator(schema), encoder.packer(schema))
    rows => rows.zip(pack(rows.iterator).toVector).map { case (row, own) => locate(row).map(Step(_, own.values)) }
  }

  /** Adds [[Windows.Steps]]. As in a batch, a row without a place is a series of its own. */
  private[firesteel] def frame(rows: DataFrame): DataFrame = attach(rows, Windows.Steps, None)(steps(rows.schema))

  /** Adds a column with each row's window, or null if it has no step. Within a micro-batch, rows are taken by their time.
    *
    * @param patience how long a silent series is remembered; without it, for ever
    * @param read gives the steps of some rows
    */
  def attach(rows: DataFrame, column: String, patience: Option[FiniteDuration])(
      read: Seq[Row] => Seq[Option[Step]]
  ): DataFrame = {
    val fields = rows.schema.size
    val placed = rows.mapPartitions { some =>
      some.grouped(History.BatchRows).flatMap(batch => batch.zip(read(batch))).map { case (row, found) =>
        Row(row, found.map(step => Row(step.place.series, step.place.time, step.values.toSeq)).orNull)
      }
    }(
      Encoders.row(
        new StructType().add("row", rows.schema).add("step", "struct<series:string,time:double,values:array<float>>")
      )
    )
    val series: MapFunction[Row, String] = row => if (row.isNullAt(1)) "" else s"=${row.getStruct(1).getString(0)}"
    val advance: FlatMapGroupsWithStateFunction[String, Row, Array[Byte], Row] = (key, some, state) => {
      def joined(row: Row, window: Seq[Float]) = Row.fromSeq((0 until fields).map(row.getStruct(0).get) :+ window)
      if (state.hasTimedOut) state.remove()
      if (key.isEmpty || state.hasTimedOut) some.asScala.map(joined(_, null)).asJava
      else {
        var window = remembered(state)
        val all = some.asScala.toVector.sortBy(_.getStruct(1).getDouble(1)).map { row =>
          window = window.takeRight(kept) ++ row.getStruct(1).getSeq[Float](2)
          joined(row, window.toSeq)
        }
        remember(window.takeRight(kept), state)
        patience.foreach(time => state.setTimeoutDuration(time.toMillis))
        all.iterator.asJava
      }
    }
    val timeout = patience.fold(GroupStateTimeout.NoTimeout)(_ => GroupStateTimeout.ProcessingTimeTimeout)
    placed
      .groupByKey(series, Encoders.STRING)
      .flatMapGroupsWithState(
        advance,
        OutputMode.Append,
        Encoders.BINARY,
        Encoders.row(rows.schema.add(column, History.Packed)),
        timeout
      )
  }

  private val kept = (settings.length - 1) * encoder.columns
  private val model = encoder.json.hashCode

  /** The state is its version, a hash of the encoder, and the values. Those of another encoder mean nothing to this one. */
  private def remembered(state: GroupState[Array[Byte]]): Array[Float] =
    state.getOption
      .map(ByteBuffer.wrap)
      .filter(bytes => bytes.get() == History.Version && bytes.getInt() == model) match {
      case Some(bytes) => Array.fill(bytes.remaining() / 4)(bytes.getFloat())
      case None => Array.emptyFloatArray
    }

  private def remember(values: Array[Float], state: GroupState[Array[Byte]]): Unit = {
    val bytes = ByteBuffer.allocate(5 + 4 * values.length).put(History.Version).putInt(model)
    bytes.asFloatBuffer().put(values)
    state.update(bytes.array())
  }
}

private[firesteel] object History {
  private val Version: Byte = 1
  private val BatchRows = 1024

  /** A window as `[steps, columns]` raw values. */
  val Packed: DataType = ArrayType(FloatType, containsNull = false)
}
