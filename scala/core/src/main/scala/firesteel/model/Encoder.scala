package firesteel.model

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.bridge.{CellsNative, Native, Records, SharedHandles, Wire}
import firesteel.read.{Cells, Expected, Leaves, Names, Types}
import firesteel.{Config, FiresteelException, Json}
import org.apache.spark.sql.functions.concat_ws
import org.apache.spark.sql.types.{StringType, StructType}
import org.apache.spark.sql.{DataFrame, Row}

/** A model's encoder as Spark sees it. Rust reads its `source` to make raw values of a record, and the rest to make model
  * inputs of those. The text is kept as it was stored, since checkpoints and streams hash it.
  */
private[firesteel] final class Encoder(val json: String) extends Serializable {
  @transient private lazy val tree = Json.parse(json)
  @transient private lazy val described =
    Json.as[Encoder.Described](Json.parse(withSource(CellsNative().describeSource)))
  @transient private lazy val source = Json.over(Encoder.Stored(), tree.path("source"))

  /** Raw values in a time step. */
  val columns: Int = tree.path("columns").asInt
  val sparse: Boolean = source.sparse

  val features: Features = Features.All.find(_.kind == source.features).getOrElse {
    throw FiresteelException("the model's encoder is of a later release of Firesteel: use that release")
  }

  /** The raw columns with any host features, the text columns, or the one column with vectors. */
  val names: Vector[String] = described.names.toVector
  val conventions: Conventions = Conventions.of(isFirst = source.rules == 1)
  val cells: Cells = new Cells(source.missingValues, conventions.rules)

  /** The model inputs that Rust makes of a time step. */
  def width: Int = Native().encodedWidth(json)

  /** Whether a row's own columns are all that it takes. */
  def readsColumns: Boolean = features == Features.Columns && hosts.isEmpty
  def readsText: Boolean = features == Features.Text
  def isRaw: Boolean = features == Features.Columns || features == Features.Window
  def window: Option[Config.Window] = source.window
  def hosts: Option[Hosts] = source.hosts

  /** The label column of the training rows, the class of rows without one, and the patterns of benign classes. */
  def label: Option[String] = source.labelColumn
  def missingLabel: Option[String] = source.missingLabel
  def benignLabel: Seq[String] = source.benignLabel
  def isNumber(column: Int): Boolean = !source.categories.contains(names(column))

  def classes(classNames: Seq[String]): Classes =
    Classes(classNames.toVector, source.indexedLabels, source.leftOutLabels.toVector, harmless = source.harmlessLabels)

  /** The same, for a model whose labels leave these out. */
  def leavingOut(labels: Seq[String]): Encoder =
    if (labels == source.leftOutLabels) this
    else {
      val changed = tree.deepCopy[ObjectNode]()
      changed.get("source").asInstanceOf[ObjectNode].replace("left_out_labels", Json.array(labels))
      new Encoder(changed.toString)
    }

  /** Whether both make as many inputs of each kind from each column, and have the same words. */
  def hasShapeOf(other: Encoder): Boolean = {
    def shape(one: Encoder) = {
      val inputs = Seq("scaled", "bins", "one_hot").map { kind =>
        Json.items(one.tree.path(kind)).map(it => (it.get("column"), it.path("edges").size, it.path("values").size))
      }
      (inputs, Seq("/missing", "/columns", "/source/text").map(one.tree.at), one.names.filter(_ => isRaw), one.window)
    }
    shape(this) == shape(other)
  }

  /** From a label as it is written to its place among these classes, or -1. */
  def coder(classNames: Seq[String]): String => Int = classes(classNames).code

  /** What prediction needs. */
  def inputColumns: Seq[String] = described.inputColumns

  /** What a reader of sparse files must be told. */
  def expected: Expected = described.expected

  /** Refuses a model that cannot explain its predictions. */
  def requireExplanations(): Unit =
    described.unexplained.foreach(why => throw FiresteelException(why))

  /** For a model of windows. */
  def history: Option[History] = window.map(new History(this, _))

  /** Adds what a [[Picker]] needs beyond single values: windows, host features, or the vectors of text. Keeps the other columns. */
  def frame(rows: DataFrame): DataFrame = features match {
    case Features.Window if rows.isStreaming => history.get.frame(rows)
    case Features.Window => new Windows(window.get).frame(rows, names)
    case Features.Text =>
      val texts =
        new Leaves(rows.schema, "the input").named(names, Encoder.MissingFeature).map(_.scalar.cast(StringType))
      vectorised(rows.withColumn(TextFeatures.Input, concat_ws(" ", texts: _*))).drop(TextFeatures.Input)
    case _ => hosts.fold(rows)(HostFrames(_, rows))
  }

  def vectorised(texts: DataFrame): DataFrame = TextFeatures.load().transform(texts, source.text)

  /** For rows of `frame`. The label is 0 and the weight 1. */
  def packer(schema: StructType): Iterator[Row] => Iterator[Sample] = {
    val picker = Picker(this, schema)
    Records.beside(_, picker.width)(picker.record) { (_, records) =>
      val made =
        new Samples(new Wire.Reader(withSource(CellsNative().samples(_, records.handle, picker.windowed))), sparse)
      Vector.tabulate(made.size)(made(_))
    }
  }

  /** The column that the model was trained on, or else the only one of its kind. */
  def vectorColumn(schema: StructType, index: Names.Index): Int =
    index
      .find(names.head)
      .orElse(Encoder.vectorColumn(schema, index))
      .getOrElse(index(names.head, "The model needs it"))

  def withSource[T](use: Long => T): T =
    Encoder.Sources.using(json, CellsNative().openSource(json))(use)
}

private[firesteel] object Encoder {
  val MissingFeature: String = "The model needs it: add it, or train with it in data_source.drop_columns"

  /** What Spark reads of `source`, with the values that a model has which lacks a key. */
  private final case class Stored(
      features: String = Features.Vectors.kind,
      sparse: Boolean = false,
      rules: Int = 1,
      missingValues: Seq[String] = Nil,
      labelColumn: Option[String] = None,
      missingLabel: Option[String] = None,
      benignLabel: Seq[String] = Nil,
      harmlessLabels: Seq[String] = Nil,
      indexedLabels: Boolean = true,
      leftOutLabels: Seq[String] = Nil,
      categories: Map[String, JsonNode] = Map.empty,
      window: Option[Config.Window] = None,
      hosts: Option[Hosts] = None,
      text: JsonNode = Json.obj()
  )

  /** What rust/cells makes of it. */
  private final case class Described(
      names: Seq[String],
      expected: Expected,
      inputColumns: Seq[String],
      unexplained: Option[String]
  )

  private val Sources = new SharedHandles(CellsNative().closeSource(_))

  /** @param description
    *   how raw values become model inputs
    * @param source
    *   how a record becomes raw values
    */
  def apply(description: Seq[(String, Any)], source: Seq[(String, Any)]): Encoder =
    new Encoder(Json.obj(("version" -> 1) +: description :+ ("source" -> Json.obj(source: _*)): _*).toString)

  def fromJson(json: String): Encoder = new Encoder(json)

  /** The column of vectors that a schema means, if it has one. */
  def vectorColumn(schema: StructType, index: Names.Index): Option[Int] = {
    val all = schema.indices.filter(column => Types.holdsVectors(schema(column).dataType))
    Seq("scaled_features", "features")
      .flatMap(index.find)
      .find(all.contains)
      .orElse(all.headOption.filter(_ => all.size == 1))
  }
}
