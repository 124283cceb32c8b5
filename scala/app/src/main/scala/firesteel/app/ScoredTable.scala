package firesteel.app

import scala.collection.JavaConverters._

import firesteel.bridge.{Record, Records, ScoreNative}
import firesteel.ml.{Score, Scorer}
import firesteel.model.{Picker, StoredModel, Watch}
import firesteel.read.{Table, TextTable, Types}
import firesteel.{Cleanup, Json}
import org.apache.spark.TaskContext
import org.apache.spark.broadcast.Broadcast
import org.apache.spark.ml.functions.vector_to_array
import org.apache.spark.ml.linalg.SQLDataTypes.VectorType
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.functions.{array, col, get_json_object, struct, to_json, when}
import org.apache.spark.sql.types._
import org.apache.spark.sql.{Column, DataFrame, Row, SparkSession}

/** @param format as rust/score names it, or nothing for Parquet */
private[app] final case class OutputPlan(format: Option[String], explain: Boolean, alertsOnly: Boolean) {
  def isText: Boolean = format.isDefined
}

/** The bytes of a partition's rows, and once they are all taken, its tally. */
private[app] final case class ScoredPart(bytes: Iterator[Array[Byte]], tally: () => String)

/** An input's rows with a model's answers. Rust scores them, writes them as text, and keeps their tally. */
private[app] final class ScoredTable(spark: SparkSession, table: Table, model: StoredModel, plan: OutputPlan) {
  import ScoredTable._

  private val shared = spark.sparkContext.broadcast(model)

  /** Text that is scored row by row never becomes rows of Spark's. */
  private val direct = Some(table).collect { case text: TextTable if plan.isText && model.encoder.readsColumns => text }

  private lazy val framed = model.encoder.frame(table.frame)
  private lazy val picker = Picker(model.encoder, framed.schema)

  /** The input's own columns, by their places in `framed`. */
  private lazy val own: Vector[Int] = {
    val names = framed.schema.fieldNames
    val isInPlace = names.startsWith(table.schema.fieldNames)
    table.schema.indices.toVector.filterNot(at => Types.declares(table.schema(at), Types.Absent)).map { at =>
      if (isInPlace) at else names.indexOf(table.schema(at).name)
    }
  }

  private lazy val job: String = {
    val input = direct.fold[(String, Any)](
      "rows" -> Json.obj(
        "skipped" -> picker.width,
        "windowed" -> picker.windowed,
        "columns" -> own.map(framed.schema(_).name)
      )
    )("text" -> _.header)
    val settings =
      Json.obj(
        "format" -> plan.format.getOrElse(JsonLines),
        "explain" -> plan.explain,
        "alerts_only" -> plan.alertsOnly
      )
    Json.obj("plan" -> settings, "input" -> Json.obj(input)).toString
  }

  private lazy val described = {
    val stage = model.using(ScoreNative().openStage(_, job))
    Cleanup.after(Json.parse(ScoreNative().describeStage(stage)))(ScoreNative().closeStage(stage))
  }

  def notices: Seq[String] = Json.strings(described.get("notices"))
  def header: String = described.get("header").asText

  def text: RDD[ScoredPart] =
    written(direct.fold(records)(text => text.select(text.header.columns)), shared, job)

  /** With the tallies, which are whole once the rows have been written. */
  def frame: (DataFrame, () => Seq[String]) = {
    val (watch, counts) = (Watch(spark.sparkContext), spark.sparkContext.collectionAccumulator[String])
    val names = Json.strings(described.get("names"))
    val schema = StructType(
      own.zip(names).map { case (at, name) => framed.schema(at).copy(name = name) } ++ added(model, plan).map(_._1)
    )
    val rows = answered(framed.rdd, shared, picker, own, plan, watch, counts.add)
    (
      spark.createDataFrame(rows, schema),
      () => counts.value.asScala.toVector ++ watch.value.map(all => s"""{"watch":$all}""")
    )
  }

  /** The model's values, and then the row as the output has it: in cells, or as a line of JSON. */
  private def records: RDD[Records] = {
    val (fields, width) = (framed.schema.fields, framed.schema.size)
    def numbered(at: Int) = col(s"_$at")
    val isJson = plan.format.contains(JsonLines)
    val spelt =
      if (!isJson) own.flatMap(at => cell(numbered(at), fields(at).dataType).map(at -> _))
      else {
        val all = own.map(at => unpacked(numbered(at), fields(at).dataType).as(fields(at).name))
        Vector(-1 -> to_json(struct(all: _*), Map("ignoreNullFields" -> "false").asJava))
      }
    val rows =
      if (spelt.isEmpty) framed
      else framed.toDF(fields.indices.map(at => s"_$at"): _*).select(col("*") +: spelt.map(_._2): _*)
    val moved = spelt.map(_._1).zip(width until width + spelt.size).toMap
    picked(rows.rdd, picker, if (isJson) Array.empty else own.map(at => moved.getOrElse(at, at)).toArray, moved.get(-1))
  }
}

private object ScoredTable {
  private val JsonLines = "json_lines"
  private val Examples = 3

  private def unpacked(column: Column, kind: DataType): Column =
    if (kind == VectorType) when(column.isNotNull, vector_to_array(column)) else column

  /** Spark's own spelling, for a type that Rust lacks. */
  private def cell(column: Column, kind: DataType): Option[Column] = kind match {
    case StringType | BooleanType | NullType | _: NumericType => None
    case _: ArrayType | _: MapType | _: StructType | VectorType => Some(to_json(unpacked(column, kind)))
    case _ => Some(get_json_object(to_json(array(column)), "$[0]"))
  }

  private def picked(rows: RDD[Row], picker: Picker, cells: Array[Int], line: Option[Int]): RDD[Records] =
    rows.mapPartitions { some =>
      val all = some.map[Record] { row =>
        val needed = picker.record(row)
        new Record {
          def fault: String = needed.fault
          def excerpt: String = line.fold(needed.excerpt)(row.getString)
          def value(column: Int): Any =
            if (column < picker.width) needed.value(column) else row.get(cells(column - picker.width))
        }
      }
      Records.of(all, picker.width + cells.length)
    }

  private def written(records: RDD[Records], model: Broadcast[StoredModel], job: String): RDD[ScoredPart] =
    records.mapPartitions { batches =>
      val stage = model.value.using(ScoreNative().openStage(_, job))
      TaskContext.get().addTaskCompletionListener[Unit](_ => ScoreNative().closeStage(stage))
      Iterator.single(
        ScoredPart(batches.map(some => ScoreNative().write(stage, some.handle)), () => ScoreNative().tally(stage))
      )
    }

  /** The columns that scoring adds, each with its value. */
  private def added(model: StoredModel, plan: OutputPlan): Seq[(StructField, Score => Any)] = {
    def column(name: String, kind: DataType, wanted: Boolean)(value: Score => Any) =
      Seq(StructField(name, kind) -> value).filter(_ => wanted)
    val classes = model.classes
    // A regressor's number has the network's own precision, which a Double would pad with noise.
    column("prediction", FloatType, classes.isEmpty)(_.prediction.toFloat) ++
      column("prediction", StringType, classes.nonEmpty)(score => classes(score.prediction.toInt)) ++
      column("probability", DoubleType, classes.nonEmpty)(score => score.probabilities(score.prediction.toInt)) ++
      column("explanation", Score.Reasons, plan.explain)(_.reasons.orNull) ++
      column("score", DoubleType, model.benign.nonEmpty)(_.attack)
  }

  private def answered(
      rows: RDD[Row],
      model: Broadcast[StoredModel],
      picker: Picker,
      own: Vector[Int],
      plan: OutputPlan,
      watch: Watch,
      tally: String => Unit
  ): RDD[Row] = rows.mapPartitions { some =>
    val (benign, answers) = (model.value.benign, added(model.value, plan).map(_._2))
    def isAlarm(score: Score) = !score.prediction.isNaN && !benign.contains(score.prediction.toInt)
    var (all, alarms, unscored, examples) = (0L, 0L, 0L, Vector.empty[String])
    new Scorer(model.value, picker, Some(watch), plan.explain && isAlarm(_)).score(some).flatMap { case (row, score) =>
      all += 1
      if (isAlarm(score)) alarms += 1
      if (score.prediction.isNaN) {
        unscored += 1
        val why = Some(picker.record(row)).filter(_.fault != null).map(bad => s"${bad.fault}: ${bad.excerpt}")
        if (examples.size < Examples) examples :+= why.getOrElse(s"values too large for the model: $row").take(200)
      }
      def values = own.map(row.get) ++ answers.map(answer => if (score.prediction.isNaN) null else answer(score))
      if (plan.alertsOnly && !isAlarm(score)) Iterator.empty else Iterator.single(Row.fromSeq(values))
    } ++ {
      tally(Json.obj("rows" -> all, "alarms" -> alarms, "unscored" -> unscored, "examples" -> examples).toString)
      Iterator.empty
    }
  }
}
