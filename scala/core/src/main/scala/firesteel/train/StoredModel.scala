package firesteel.train

import java.nio.charset.StandardCharsets.UTF_8
import java.util.UUID

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.bridge.{Native, ScoreNative, SharedHandles, Sink}
import firesteel.prepare.Encoder
import firesteel.{Config, FiresteelException, Json, Storage}
import org.apache.hadoop.fs.Path

/** A model folder's two files: `model.json`, which rust/model/src/card.rs defines, and `weights.safetensors`. */
private[firesteel] final class StoredModel(val card: String, val weights: Array[Byte]) extends Serializable {

  /** The same in every JVM that gets a copy. */
  private val id = UUID.nameUUIDFromBytes(card.getBytes(UTF_8)).toString

  @transient private lazy val tree: JsonNode = Json.parse(card)
  @transient lazy val encoder: Encoder = Encoder.fromJson(tree.get("encoder").toString)
  @transient lazy val classes: Vector[String] = Json.strings(tree.get("classes")).toVector

  def modelType: String = tree.path("model").path("model_type").asText()
  def task: String = tree.path("model").path("task").asText(Config.Task.Classification)
  def benign: Seq[Int] =
    Json
      .option(tree.at("/alarm/benign"))
      .toSeq
      .flatMap(all => if (all.isArray) Json.items(all) else Seq(all))
      .map(_.asInt)

  /** Gives `use` the model in Rust, which a JVM loads once. */
  def using[T](use: Long => T): T = StoredModel.Open.using(id, ScoreNative().openModel(card, weights))(use)

  /** Refuses a regressor. */
  def classifierFor(use: String): StoredModel =
    if (task == Config.Task.Classification) this
    else
      throw FiresteelException(s"the model predicts a number, and $use needs one that predicts a class: name another")

  /** Whether the first release fitted its encoder, to raw columns. */
  def hasFirstRules: Boolean =
    tree.at("/encoder/source/rules").isMissingNode && tree.at("/encoder/source/categories").isObject

  /** None for a model of text or of vectors. */
  def rawColumns: Seq[String] =
    if (tree.at("/encoder/source/categories").isObject) Json.strings(tree.at("/encoder/source/names")) else Nil

  /** The same model with another alarm threshold. */
  def withThreshold(benign: Seq[Int], threshold: Double): StoredModel = withAlarm(benign, Some(threshold))

  def withAlarm(benign: Seq[Int], threshold: Option[Double]): StoredModel = {
    val changed = tree.deepCopy[ObjectNode]()
    if (benign.size > 1) changed.put("format_version", tree.path("format_version").asInt.max(3))
    val alarm = Json.obj("benign" -> (if (benign.size > 1) benign else benign.head), "threshold" -> threshold)
    new StoredModel(Json.pretty(changed.set[JsonNode]("alarm", alarm)).trim, weights)
  }

  def save(folder: Path, storage: Storage): Unit =
    files.foreach { case (name, contents) => storage.write(new Path(folder, name), contents) }

  /** The model's own folder, and the model in the formats of other programs. */
  def exportTo(sink: Sink): Unit = {
    files.foreach { case (name, contents) => sink.file(s"${StoredModel.Folder}/$name", contents) }
    Native().exportModel(card, weights, sink)
  }

  /** `model.json` comes last, so a folder that has it is whole. */
  private def files = Seq(StoredModel.Weights -> weights, StoredModel.Card -> (card + "\n").getBytes(UTF_8))
}

private[firesteel] object StoredModel {
  private val Open = new SharedHandles(ScoreNative().closeModel(_))
  private val Card = "model.json"
  private val Weights = "weights.safetensors"

  /** The model's folder within a result folder or a saved Spark ML model. */
  val Folder: String = "model"

  def load(location: String, storage: Storage): StoredModel = {
    val folder = find(location, storage)
    val model = new StoredModel(storage.readText(new Path(folder, Card)).trim, storage.read(new Path(folder, Weights)))
    // Checks the version and the checksum here, and not in the first task.
    ScoreNative().closeModel(ScoreNative().openModel(model.card, model.weights))
    model
  }

  /** The bytes of a weights file, or of the weights in a folder. */
  def weightsAt(location: String, storage: Storage): Array[Byte] = {
    val path = storage.qualified(location)
    if (!storage.exists(path))
      throw FiresteelException(s"${Storage.show(path)} does not exist: check training.init_from")
    if (storage.isFolder(path)) load(location, storage).weights
    else if (storage.status(path).forall(_.getLen < (2000L << 20))) storage.read(path)
    else throw FiresteelException(s"${Storage.show(path)} is past the limit of 2,000 MiB: check training.init_from")
  }

  private def find(location: String, storage: Storage): Path = {
    val named = storage.qualified(location)
    Seq(new Path(named, Folder), named).find(folder => storage.exists(new Path(folder, Card))).getOrElse {
      throw FiresteelException(
        s"there is no model in ${Storage.show(named)}: name the result folder of a finished run, which has $Folder/$Card"
      )
    }
  }
}
