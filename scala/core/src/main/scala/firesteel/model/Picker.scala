package firesteel.model

import firesteel.FiresteelException
import firesteel.bridge.Record
import firesteel.read.{Leaf, Leaves, Names, RowRecord, Table, Types}
import org.apache.spark.sql.Row
import org.apache.spark.sql.types.{ArrayType, StructType}

/** Picks what a model reads out of Spark's rows: its raw columns and then any window, or its one column of vectors.
  *
  * @param marker the place of the column that marks unreadable rows, or -1
  */
private[firesteel] final class Picker private (leaves: Array[Leaf], val windowed: Boolean, marker: Int)
    extends Serializable {
  def width: Int = leaves.length
  def isMalformed(row: Row): Boolean = marker >= 0 && !row.isNullAt(marker)

  def record(row: Row): Record = new RowRecord(row, marker) {
    override def value(column: Int): Any = leaves(column).in(row)
  }
}

private[firesteel] object Picker {

  /** For rows of this schema. Columns are matched by name. */
  def apply(encoder: Encoder, schema: StructType): Picker = {
    def whole(place: Int) = Leaf(Vector(schema(place).name), Vector(place), schema(place).dataType)
    if (encoder.hosts.isDefined && !schema.fieldNames.contains(HostFrames.Column)) throw needsOthers
    val leaves = encoder.features match {
      case Features.Columns | Features.Window =>
        raw(encoder, schema) ++ Some(schema.fieldNames.indexOf(Windows.Steps)).filter(_ >= 0).map(whole)
      case Features.Text => Seq(vectors(encoder, whole(schema.fieldIndex(TextFeatures.Output))))
      case Features.Vectors =>
        val index = new Names.Index(Names.distinct(schema.fieldNames.toSeq), "the input")
        Seq(vectors(encoder, whole(encoder.vectorColumn(schema, index))))
    }
    new Picker(leaves.toArray, leaves.size > encoder.names.size, schema.fieldNames.indexOf(Table.Malformed))
  }

  def needsOthers: FiresteelException =
    FiresteelException("the model scores a row with those before it: call transform on all of them")

  private def raw(encoder: Encoder, schema: StructType): Seq[Leaf] =
    new Leaves(schema, "the input").named(encoder.names.map(HostFrames.leaf(encoder, _)), Encoder.MissingFeature).map {
      leaf =>
        if (Types.isScalar(leaf.kind) || leaf.isList) leaf
        else
          throw FiresteelException(
            s"the column ${leaf.name} is ${leaf.kind.simpleString}; the model needs numbers or text"
          )
    }

  private def vectors(encoder: Encoder, leaf: Leaf): Leaf = {
    val isSequence = Some(leaf.kind).collect { case ArrayType(step, _) => step }.exists(Types.isVector)
    if (Types.holdsVectors(leaf.kind) && !(encoder.sparse && isSequence)) leaf
    else
      throw FiresteelException(
        s"the column ${leaf.name} is ${leaf.kind.simpleString}; the model needs vectors of ${encoder.columns} values"
      )
  }
}
