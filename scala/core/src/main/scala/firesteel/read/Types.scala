package firesteel.read

import org.apache.spark.ml.linalg.SQLDataTypes
import org.apache.spark.sql.types._

/** What a column of a Spark type can be to a model. */
private[firesteel] object Types {

  /** What a file can declare about a column, beyond its Spark type. */
  val Time: String = "time"
  val Category: String = "category"
  val Index: String = "index"
  val Address: String = "address"

  /** Zeek, Suricata, nfdump or Argus wrote the column, as against someone who labelled their log. */
  val Sensor: String = "sensor"

  /** The file lacks the column, and the reader has added it. */
  val Absent: String = "absent"

  private val Key = "firesteel.declared"

  def declaring(kinds: String*): Metadata =
    if (kinds.isEmpty) Metadata.empty else new MetadataBuilder().putString(Key, kinds.mkString(",")).build()

  def declares(field: StructField, kind: String): Boolean =
    field.metadata.contains(Key) && field.metadata.getString(Key).split(',').contains(kind)

  def isVector(kind: DataType): Boolean = kind match {
    case ArrayType(element, _) => element.isInstanceOf[NumericType]
    case _ => kind == SQLDataTypes.VectorType
  }

  def holdsVectors(kind: DataType): Boolean = kind match {
    case ArrayType(step, _) => isVector(kind) || isVector(step)
    case _ => isVector(kind)
  }

  def isScalar(kind: DataType): Boolean = kind match {
    case _: ArrayType | _: MapType | _: StructType | _: UserDefinedType[_] | BinaryType => false
    case _ => true
  }
}
