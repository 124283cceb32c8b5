package firesteel.model

import java.nio.charset.StandardCharsets.UTF_8
import java.util.UUID

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.bridge.{Native, ScoreNative, SharedHandles, Sink}
import firesteel.{Config, FiresteelException, Json, Storage}
import org.apache.hadoop.fs.Path

/** A model folder's two files: `model.json`, which rust/model/src/card.rs defines, and `weights.safetensors`.
  *
  * @param origin the folder that it was read from or written to, which may have the files of its run
  */
private[firesteel] final class StoredModel(
    val card: String,
    val weights: Array[Byte],
    val origin: Option[String] = None
) extends Serializable {

  /** The same in every JVM that gets a copy. */
  private val id = UUID.nameUUIDFromBytes(card.getBytes(UTF_8)).toString

  @transient private lazy val tree: JsonNode = Json.parse(card)
  @transient private lazy val spec = Json.over(StoredModel.Spec(), tree.get("model"))
  @transient lazy val encoder: Encoder = Encoder.fromJson(tree.get("encoder").toString)
  @transient lazy val classes: Vector[String] = Json.strings(tree.get("classes")).toVector
  @transient lazy val benign: Seq[Int] = Json.over(StoredModel.Alarm(), tree.path("alarm")).benign
  def threshold: Option[Double] = Json.option(tree.at("/alarm/threshold")).map(_.asDouble)

  def modelType: String = spec.modelType
  def task: String = spec.task

  def in(folder: String): StoredModel = new StoredModel(card, weights, Some(folder))

  /** A file of its run, if that is still there. */
  def beside(name: String, storage: Storage): Option[Array[Byte]] =
    origin.map(folder => new Path(storage.qualified(folder), name)).filter(storage.exists).map(storage.read(_))

  def savedConfig(storage: Storage): Option[Config] = beside("config.yaml", storage).map(Config.fromBytes(_, Nil))

  /** Gives `use` the model in Rust, which a JVM loads once. */
  def using[T](use: Long => T): T = StoredModel.Open.using(id, ScoreNative().openModel(card, weights))(use)

  /** Refuses a regressor. */
  def classifierFor(use: String): StoredModel =
    if (task != Config.Task.Regression) this
    else
      throw FiresteelException(s"the model predicts a number, and $use needs one that predicts a class: name another")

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

  private final case class Spec(modelType: String = "", task: String = Config.Task.Classification)
  private final case class Alarm(benign: Seq[Int] = Nil)

  /** In a result folder: a sample of the training rows, which an update rehearses. */
  val Rehearsal: String = "rehearsal.bin"

  /** The model's folder within a result folder or a saved Spark ML model. */
  val Folder: String = "model"

  def load(location: String, storage: Storage): StoredModel = {
    val folder = find(location, storage)
    val model = new StoredModel(storage.readText(new Path(folder, Card)).trim, storage.read(new Path(folder, Weights)))
    // Checks the version and the checksum here, and not in the first task.
    ScoreNative().closeModel(ScoreNative().openModel(model.card, model.weights))
    model.in(location)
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
