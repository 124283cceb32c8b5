package firesteel.ml

import firesteel.Config
import firesteel.model.{Benign, StoredModel}
import firesteel.read.{Cells, Leaves}
import org.apache.spark.sql.functions.lit
import org.apache.spark.sql.{Column, DataFrame}

/** Reads the labels of rows that a model has scored. A label may be a class's name or its index.
  *
  * @param benign the model's classes that are no attack
  */
private[ml] final class Labels(model: StoredModel, benign: Seq[Int], config: Config) extends Serializable {
  private val (encoder, source) = (model.encoder, config.dataSource)
  private val classes = encoder.classes(model.classes)
  private val cells = new Cells(encoder.cells.missingValues ++ source.missingValues)
  private val patterns = source.benignLabel.toSeq.flatten ++ encoder.benignLabel

  /** Null in every row if the input has no labels. */
  def column(input: DataFrame): Column = {
    val leaves = new Leaves(input.schema, "the input")
    leaves.index.find(source.labelColumn.orElse(encoder.label).getOrElse("label")).fold(lit(null))(leaves.all(_).scalar)
  }

  def label(value: Any): Option[String] = {
    val blank = source.missingLabel.orElse(encoder.missingLabel)
    cells.label(value).filterNot(_ == "-" && blank.isDefined).orElse(blank.flatMap(cells.label))
  }

  /** -1 for a class that the model lacks. */
  def code(label: String): Int = classes.code(label)
  def isBenign(label: String): Boolean = benign.contains(code(label)) || Benign.matching(patterns, Seq(label)).nonEmpty
}
