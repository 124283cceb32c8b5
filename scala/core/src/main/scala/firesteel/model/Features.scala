package firesteel.model

/** The form in which a row holds its features. */
private[firesteel] sealed abstract class Features(val kind: String) extends Serializable

private[firesteel] object Features {

  /** One raw value in each of several columns. */
  case object Columns extends Features("columns")

  /** Raw values too, as an array of structs with one for each time step. */
  case object Window extends Features("window")

  /** One vector or array, or an array of them with one for each time step. */
  case object Vectors extends Features("vectors")
  case object Text extends Features("text")

  val All: Seq[Features] = Seq(Columns, Window, Vectors, Text)
}
