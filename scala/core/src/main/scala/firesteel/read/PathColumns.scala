package firesteel.read

import firesteel.bridge.ReadNative
import firesteel.{Config, Json}

/** The columns that a file's rows get from its path.
  *
  * @param base
  *   the folder below which one that is called `name=value` gives a column
  * @param label
  *   the column for `data_source.label_from`, with whether that says `folder`
  */
private[firesteel] final case class PathColumns(base: Option[String], label: Option[(String, Boolean)]) {
  def columns(file: InputFile): Seq[(String, String)] = {
    val path = file.uri.getPath + file.part.collect { case member: InputFile.Member => s"/${member.name}" }.mkString
    val below = base.map(path.stripPrefix).filter(_.contains('='))
    val folders = below.toSeq.flatMap(rest => Json.items(Json.parse(ReadNative().pathColumns(rest))))
    label.toSeq.map(_._1 -> classOf(path)) ++ folders.map(pair => pair.get(0).asText -> pair.get(1).asText)
  }

  def classOf(path: String): String = {
    val parts = path.split('/')
    if (label.exists(_._2)) parts.init.lastOption.mkString else Formats.stem(parts.last)
  }
}

private[firesteel] object PathColumns {
  val None: PathColumns = PathColumns(Option.empty, Option.empty)

  def of(inputs: Inputs, source: Config.DataSource): PathColumns = PathColumns(
    Some(inputs.base),
    source.labelFrom.map(from => source.labelColumn.getOrElse("label") -> (from == Config.LabelFrom.Folder))
  )

  /** For an input that has the column already. */
  def unused(input: String, label: String): String =
    s"data_source.label_from has no effect, because $input has a column $label. To use it, give " +
      "data_source.label_column a new name."
}
