package firesteel.read

import firesteel.FiresteelException
import firesteel.bridge.{CellsNative, Wire}
import org.apache.spark.sql.api.java.UDF1
import org.apache.spark.sql.functions.udf
import org.apache.spark.sql.types._
import org.apache.spark.sql.{Column, Row}

/** A column, or a field within structs.
  *
  * @param path
  *   the names that lead to it
  * @param places
  *   the same as positions
  */
private[firesteel] final case class Leaf(path: Vector[String], places: Vector[Int], kind: DataType) {
  def name: String = path.mkString(".")

  def isList: Boolean = kind match {
    case ArrayType(element, _) => Types.isScalar(element)
    case _ => false
  }

  def column: Column = path.tail.foldLeft(Names.column(path.head))(_.getField(_))

  /** As a single value: a list is its items in one text. */
  def scalar: Column = if (isList) udf(Leaves.AsText, StringType)(column) else column

  /** The same, of a row at hand. */
  def scalarIn(row: Row): Any = if (isList) Leaves.AsText.call(in(row)) else in(row)

  def in(row: Row): Any = {
    var value: Any = row
    var depth = 0
    while (depth < places.length && value != null) {
      value = value.asInstanceOf[Row].get(places(depth))
      depth += 1
    }
    value
  }
}

/** The leaves of a schema, named as in `flow.bytes_toserver`.
  *
  * @param owner
  *   what has the columns, for messages
  */
private[firesteel] final class Leaves(schema: StructType, owner: String) {
  val all: Vector[Leaf] = below(schema, Vector.empty, Vector.empty)
  val index: Names.Index = new Names.Index(Names.distinct(all.map(_.name)), owner)

  def named(names: Seq[String], remedy: String): Vector[Leaf] = index.all(names, remedy).map(all)

  private def below(struct: StructType, path: Vector[String], places: Vector[Int]): Vector[Leaf] = {
    if (path.size >= Limits.Depth) throw Leaves.tooDeep(owner)
    struct.fields.toVector.zipWithIndex.flatMap {
      case (StructField(name, inner: StructType, _, _), place) => below(inner, path :+ name, places :+ place)
      case (field, place) => Vector(Leaf(path :+ field.name, places :+ place, field.dataType))
    }
  }
}

private[firesteel] object Leaves {
  def tooDeep(owner: String): FiresteelException =
    FiresteelException(s"$owner nests more than ${Limits.Depth} levels deep, which is the limit. Flatten it first")

  object AsText extends UDF1[Any, String] {
    def call(value: Any): String = CellsNative().text(new Wire.Writer().value(value).take())
  }

  /** `table` with a column for each leaf. Lists become text, but for a top-level list of numbers, which is a vector. */
  def flattened(table: Table): Table = {
    val leaves = new Leaves(table.schema, table.name).all
    def isText(leaf: Leaf) = leaf.isList && (leaf.path.size > 1 || !Types.isVector(leaf.kind))
    if (!leaves.exists(leaf => leaf.path.size > 1 || isText(leaf))) table
    else {
      val columns = leaves.map(leaf => (if (isText(leaf)) leaf.scalar else leaf.column).as(leaf.name))
      val marker = table.frame.columns.filter(_ == Table.Malformed).map(Names.column)
      new FrameTable(table.name, table.frame.select(columns ++ marker: _*), table.notices)
    }
  }
}
