package firesteel.prepare

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.{CellsNative, Native, Records, SharedHandles, Wire}
import firesteel.read.{Cells, Expected, Leaves, Names}
import firesteel.{Cleanup, Config, FiresteelException, Json}
import org.apache.spark.sql.functions.concat_ws
import org.apache.spark.sql.types.{StringType, StructType}
import org.apache.spark.sql.{DataFrame, Row}

/** A model's encoder as Spark sees it. Rust reads its `source` to make raw values of a record, and the rest to make model
  * inputs of those. The text is kept as it was stored, since checkpoints and streams hash it.
  */
private[firesteel] final class Encoder(val json: String) extends Serializable {
  @transient private lazy val tree = Json.parse(json)
  @transient private lazy val described = Json.parse(withSource(CellsNative().describeSource))
  private def source(key: String): JsonNode = tree.path("source").path(key)

  /** Raw values in a time step. */
  val columns: Int = tree.path("columns").asInt
  val sparse: Boolean = source("sparse").asBoolean

  private[prepare] val features: Features =
    Features.All.find(_.kind == source("features").asText(Features.Vectors.kind)).getOrElse {
      throw FiresteelException("the model's encoder is of a later release of Firesteel: use that release")
    }

  /** The raw columns, the text columns, or the one column with vectors. */
  val names: Vector[String] = Json.strings(described.at("/expected/columns")).toVector
  val cells: Cells = new Cells(Json.strings(source("missing_values")), firstRules = source("rules").asInt(1) == 1)

  /** The model inputs that Rust makes of a time step. */
  def width: Int = Native().encodedWidth(json)
  def readsColumns: Boolean = features == Features.Columns
  def readsText: Boolean = features == Features.Text
  def window: Option[Config.Window] = Json.option(source("window")).map(Json.as[Config.Window])

  /** The label column of the training rows. */
  def label: Option[String] = Json.option(source("label_column")).map(_.asText)
  def isNumber(column: Int): Boolean = !source("categories").has(names(column))

  private[prepare] def classes(classNames: Seq[String]): Classes =
    Classes(
      classNames.toVector,
      source("indexed_labels").asBoolean(true),
      Json.strings(source("left_out_labels")).toVector
    )

  /** From a label as it is written to its place among these classes, or -1. */
  def coder(classNames: Seq[String]): String => Int = classes(classNames).code

  /** What prediction needs. */
  def inputColumns: Seq[String] = Json.strings(described.get("input_columns"))

  /** What a reader of sparse files must be told. */
  def expected: Expected = {
    val found = described.get("expected")
    Expected(names, Json.strings(found.get("optional")), Json.option(found.get("width")).map(_.asInt))
  }

  /** Refuses a model that cannot explain its predictions. */
  def requireExplanations(): Unit =
    Json.option(described.get("unexplained")).foreach(why => throw FiresteelException(why.asText))

  /** For a model of windows. */
  def history: Option[History] = window.map(new History(this, _))

  /** Adds what a [[Picker]] needs beyond single values: windows, or the vectors of text. Keeps the other columns. */
  def frame(rows: DataFrame): DataFrame = features match {
    case Features.Window if rows.isStreaming => history.get.frame(rows)
    case Features.Window => new Windows(window.get).frame(rows, names)
    case Features.Text =>
      val texts =
        new Leaves(rows.schema, "the input").named(names, Source.MissingFeature).map(_.scalar.cast(StringType))
      vectorised(rows.withColumn(TextFeatures.Input, concat_ws(" ", texts: _*))).drop(TextFeatures.Input)
    case _ => rows
  }

  private[prepare] def vectorised(texts: DataFrame): DataFrame = TextFeatures.load().transform(texts, source("text"))

  /** For rows of `frame`. The label is 0 and the weight 1. */
  def packer(schema: StructType): Iterator[Row] => Iterator[Sample] = {
    val picker = Picker(this, schema)
    rows =>
      Iterator.continually(rows).takeWhile(_.hasNext).flatMap { _ =>
        val made = Cleanup.using(Records.next(rows.map(picker.record), picker.width)) { records =>
          new Samples(new Wire.Reader(withSource(CellsNative().samples(_, records.handle, picker.windowed))), sparse)
        }
        Iterator.tabulate(made.size)(made(_))
      }
  }

  /** The column that the model was trained on, or else the only one of its kind. */
  def vectorColumn(schema: StructType, index: Names.Index): Int =
    index
      .find(names.head)
      .orElse(Selection.vectorColumn(schema, index))
      .getOrElse(index(names.head, "The model needs it"))

  /** @param places for each raw column, its place among the `width` cells of a step */
  private[prepare] def samples(batch: Batch, places: Array[Int], width: Int, watches: Boolean = false): Samples = {
    val rest = new Wire.Writer().ints(batch.offsets).ints(batch.indices).texts(batch.words)
    rest.ints(batch.largePlaces).longs(batch.largeValues).int(width).ints(places)
    new Samples(new Wire.Reader(withSource(CellsNative().cachedSamples(_, batch.cells, rest.take(), watches))), sparse)
  }

  private[prepare] def withSource[T](use: Long => T): T =
    Encoder.Sources.using(json, CellsNative().openSource(json))(use)
}

private[firesteel] object Encoder {
  private val Sources = new SharedHandles(CellsNative().closeSource(_))

  /** @param description
    *   how raw values become model inputs
    * @param source
    *   how a record becomes raw values
    */
  private[prepare] def apply(description: Seq[(String, Any)], source: Seq[(String, Any)]): Encoder =
    new Encoder(Json.obj(("version" -> 1) +: description :+ ("source" -> Json.obj(source: _*)): _*).toString)

  def fromJson(json: String): Encoder = new Encoder(json)
}
