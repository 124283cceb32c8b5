package firesteel.model

/** What a model remembers of its training rows: enough to see drift, and to explain a prediction. rust/cells reads it. */
private[firesteel] final case class Reference(columns: Seq[Reference.Column])

private[firesteel] object Reference {

  /** In raw values, so a category is its code.
    *
    * @param typical the median of the benign rows, or their commonest category; empty if most lack a value
    * @param rows the training rows up to each edge, then those above the last, then those without a value
    */
  final case class Column(typical: Array[Double], edges: Array[Double], rows: Array[Long])
}
