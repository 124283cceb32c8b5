package firesteel

import scala.util.control.NonFatal
import java.io.File
import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.Files

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.bridge.{Message, Native}
import org.apache.hadoop.fs.Path

/** What rust/config does for a [[Config]]. */
private[firesteel] trait ConfigMethods extends Message { this: Config =>

  /** Every setting, passwords included. Profiles are top-level keys. */
  override def tree: JsonNode = {
    val all = super.tree.asInstanceOf[ObjectNode]
    all.setAll[ObjectNode](all.remove("profiles").asInstanceOf[ObjectNode])
  }

  /** The same as a config file, with passwords hidden. */
  def yaml: String = Native().configYaml(json)

  /** `effective`, with passwords hidden. */
  def shown: Config = Config.resolve(yaml)

  /** With the defaults that depend on the model filled in, its block of `modelParams` among them. */
  def effective: Config = Config.fromJson(Native().effectiveConfig(json))

  /** On settings that training will not use. */
  def notices: Seq[String] = Json.strings(Json.parse(Native().configNotices(json)))

  /** Each override is `key.path=value`. */
  def overridden(overrides: String*): Config = Config.resolve(json, overrides)

  def predictsNumbers: Boolean = training.task == Config.Task.Regression

  def findsAnomalies: Boolean = training.task == Config.Task.Anomaly

  def trainPath: String = dataSource.trainPath.getOrElse {
    throw FiresteelException("data_source.train_path is not set: name the training rows in the config")
  }

  /** `text` without the secrets of this config, or those in `others`, such as a URL. */
  def withoutSecrets(text: String, others: String*): String = {
    val secrets = Json.strings(Json.parse(Native().secrets(Json.array(Seq(tree, others)).toString)))
    secrets.sortBy(-_.length).foldLeft(text)(_.replace(_, "<hidden>"))
  }

  /** Runs `body`. An error that shows a secret, itself or in a cause, is replaced by one that does not. */
  def discreetly[T](others: String*)(body: => T): T =
    try body
    catch {
      case NonFatal(error) =>
        val told = FiresteelException.causes(error).mkString("\n")
        if (withoutSecrets(told, others: _*) == told) throw error
        throw FiresteelException(withoutSecrets(FiresteelException.describe(error), others: _*))
    }
}

/** The ways to a [[Config]]. Each goes through rust/config, which checks it and fills in the defaults. */
private[firesteel] trait ConfigLoading {
  def resolve(yaml: String, overrides: Seq[String] = Nil): Config = fromBytes(yaml.getBytes(UTF_8), overrides)

  def fromBytes(file: Array[Byte], overrides: Seq[String]): Config =
    fromJson(Native().resolveConfig(file, Json.array(overrides).toString))

  def load(file: Option[String], overrides: Seq[String]): Config =
    fromBytes(file.fold(Array.empty[Byte])(read), overrides)

  /** An override that holds exactly this value, whatever characters are in it. */
  def setting(key: String, value: Any): String = Json.of(value) match {
    case plain if plain.isNumber || plain.isBoolean => s"$key=${plain.asText()}"
    case quoted => s"$key=$quoted"
  }

  private[firesteel] def fromJson(json: String): Config = {
    val (profiles, sections) = Json.fields(Json.parse(json)).partition(_._1.startsWith("spark"))
    Json.as[Config](Json.obj(sections :+ ("profiles" -> Json.obj(profiles: _*)): _*))
  }

  /** In cluster mode, a file sent with `--files` lies in the driver's working folder under its base name. */
  private def read(location: String): Array[Byte] = {
    val shipped = if (sys.env.contains("CONTAINER_ID")) Seq(new File(new File(location).getName)) else Nil
    (new File(location) +: shipped).find(_.isFile) match {
      case Some(file) => Files.readAllBytes(file.toPath)
      case None if location.contains(":/") => new Storage(Sessions.hadoopConf).read(new Path(location))
      case None =>
        throw FiresteelException(s"the config $location does not exist: check --config, and in cluster mode --files")
    }
  }
}
