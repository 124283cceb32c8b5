package firesteel.ml

import firesteel.model.StoredModel
import firesteel.read.Formats
import firesteel.{Config, Storage}

/** The settings with which a model reads its input. */
private[firesteel] object ModelInput {

  /** Files without a header are read as the run read its own, unless the settings say how. */
  def config(own: Config, model: StoredModel, input: String, storage: Storage): Config = {
    val (source, format) = (own.dataSource, Formats.byName(input.stripSuffix("/")))
    val described = source.columnNames.nonEmpty || source.layout.isDefined || source.format.isDefined
    val saved = if (described || format.exists(_ != Formats.Csv)) None else model.savedConfig(storage)
    saved.map(_.dataSource).fold(own) { run =>
      val layout = run.layout.filter(_ => format.isEmpty)
      own.copy(dataSource = source.copy(columnNames = run.columnNames, layout = layout, textColumns = run.textColumns))
    }
  }
}
