package firesteel.prepare

import firesteel.model.{Classes, Encoder, Features, Hosts, StoredModel, Unknown}
import firesteel.read.Names
import firesteel.split.{Reading, Source}
import firesteel.{Config, FiresteelException}

/** A run that goes on from a stored model reads its rows as that model does. */
private[firesteel] object Update {

  /** With the model's type, and its way of reading wherever the config says nothing. */
  def config(own: Config, model: StoredModel): Config = {
    if (model.task != own.training.task)
      throw FiresteelException(s"the model in training.init_from is for ${model.task}: set training.task=${model.task}")
    val (source, encoder) = (own.dataSource, model.encoder)
    val benign = Some(model.benign.map(model.classes) ++ encoder.benignLabel).filter(_.nonEmpty)
    val harmless = Some(encoder.classes(model.classes).harmless).filter(_.nonEmpty)
    // Prepared rows can start from the weights of the model whose encoder made them.
    val isRaw = source.featuresColumn.isEmpty && !source.trainPath.exists(_.contains("train_df.parquet"))
    val inheritsHosts = encoder.hosts.isDefined && !source.hosts.enabled
    own.copy(
      training = own.training.copy(modelType = model.modelType),
      dataSource = source.copy(
        split = if (inheritsHosts && source.split == Config.Split.Random) Config.Split.Time else source.split,
        window = source.window.orElse(encoder.window.filter(_ => isRaw)),
        textColumns =
          if (source.textColumns.isEmpty && encoder.readsText && isRaw) encoder.names else source.textColumns,
        missingValues = (encoder.cells.missingValues ++ source.missingValues).distinct,
        missingLabel = source.missingLabel.orElse(encoder.missingLabel),
        benignLabel = source.benignLabel.orElse(harmless).orElse(benign)
      )
    )
  }

  /** With every column of the model's, under the name that it knows. */
  private[prepare] def reading(own: Reading, encoder: Encoder): Reading = {
    val hasVectors = Seq(own.features, encoder.features).contains(Features.Vectors)
    if (own.features != encoder.features && !hasVectors || own.hosts != encoder.hosts)
      throw FiresteelException(
        s"the model in training.init_from reads ${described(encoder.features, encoder.hosts)}, and this run " +
          s"${described(own.features, own.hosts)}: give rows and settings like the model's, or train anew"
      )
    val index = new Names.Index(own.columns, "")
    val known = encoder.names.flatMap(name => index.find(name).map(_ -> name)).toMap
    val renamed = own.columns.indices.map(at => known.getOrElse(at, own.columns(at))).toVector
    if (encoder.isRaw && !hasVectors) own.copy(columns = (renamed ++ encoder.names).distinct) else own
  }

  /** What the model decided, with a class for each new label.
    *
    * @param labels the training rows of each
    */
  private[prepare] def decisions(
      model: StoredModel,
      train: Source,
      labels: Map[String, Long],
      config: Config
  ): (Encoder, Classes) = {
    val (known, reading) = (model.encoder.classes(model.classes), train.reading)
    for (width <- (train.tally.widths - model.encoder.columns).headOption)
      throw FiresteelException(
        s"${train.table.name} has vectors of $width values, and the model in training.init_from needs ${model.encoder.columns}"
      )
    val grown =
      if (reading.isRegression || reading.findsAnomalies) known
      else known.grown(labels, Classes.small(train.tally.labels.toMap, config), reading.label)
    val lacksUnknown = config.training.novelty && Unknown.among(model.classes).isEmpty
    (model.encoder.leavingOut(grown.leftOut), if (lacksUnknown) grown.withUnknown(train.tally.labels.keys) else grown)
  }

  private[prepare] def notice(model: StoredModel, classes: Classes): String = {
    val added = classes.names.drop(model.classes.size)
    s"The ${model.modelType} in training.init_from is updated, and keeps its sizes and its encoder." +
      (if (added.isEmpty) "" else s" It gains ${Names.some(added)}.")
  }

  private def described(features: Features, hosts: Option[Hosts]) =
    features.kind + hosts.fold("")(_ => " with host features")
}
