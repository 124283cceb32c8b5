package firesteel.read

import java.nio.charset.Charset

import scala.util.Try

import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.bridge.ReadNative
import firesteel.{Cleanup, Config, FiresteelException, Json}
import org.apache.hadoop.conf.Configuration

/** What the user and the model have said about text files.
  *
  * @param json
  *   the `Options` of rust/read
  */
private[firesteel] final case class TextOptions(json: String, paths: PathColumns = PathColumns.None) {
  def updated(fields: (String, Any)*): TextOptions =
    copy(json = Json.parse(json).asInstanceOf[ObjectNode].setAll[ObjectNode](Json.obj(fields: _*)).toString)

  /** For readers that only look at the records, and need not know their columns. */
  def unsurveyed: TextOptions = updated("survey" -> Json.obj())

  /** Whether there are options that only Spark's readers take. */
  def hasForeign: Boolean = !Json.parse(json).get("foreign").isEmpty
}

private[firesteel] object TextOptions {
  def of(config: Config, hadoop: Configuration): TextOptions = {
    val source = config.dataSource
    val listing = Some(source.columnNames).collect {
      case Seq(location) if location.exists("./".contains(_)) || Inputs.find(location, hadoop).isDefined => location
    }
    def contents(location: Option[String]) = location.map(bytes(_, hadoop)).orNull
    val (names, layout) = (contents(listing), contents(source.layout))
    val encoding = source.options.collectFirst {
      case (key, name) if Seq("encoding", "charset").exists(key.equalsIgnoreCase) => name
    }
    val table = Json.of(encoding.flatMap(codePage)).toString
    TextOptions(ReadNative().options(config.tree.get("data_source").toString, table, names, layout))
  }

  /** The JVM knows more code pages than Rust does. */
  private def codePage(name: String): Option[String] = Try(Charset.forName(name)).toOption.collect {
    case charset if charset.canEncode && charset.newEncoder.maxBytesPerChar == 1 =>
      new String(Array.tabulate(256)(_.toByte), charset)
  }

  private def bytes(location: String, hadoop: Configuration): Array[Byte] = {
    val file = Inputs(location, hadoop).files.head
    if (file.length > Limits.LineBytes)
      throw FiresteelException(s"${file.shown} is too large to be a list of columns. Check the path")
    val all = new Array[Byte](file.length.toInt)
    Pieces.guarded(file)(Cleanup.using(file.open(hadoop))(_.readFully(all)))
    all
  }
}
