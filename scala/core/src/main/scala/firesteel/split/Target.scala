package firesteel.split

import firesteel.FiresteelException
import firesteel.read.Cells

/** How the numbers that regression predicts are spread in training. rust/train/src/objective scales them by this. */
private[firesteel] final case class Target(mean: Double, deviation: Double, quartiles: Array[Double])

private[firesteel] object Target {

  /** The one label under which the rows of a regression are counted and split. */
  val Label: String = "number"

  private val SampleRows = 200000.0

  /** From a sample of the `rows` that train. Those of weight 0 have no say. */
  def fit(source: Source, rows: Long): Target = {
    val slices = source.sample(Map(Label -> SampleRows / rows))
    val values = slices
      .map { case Slice(batch, some) =>
        some.filter(batch.weights(_) != 0).map(row => Cells.number(batch.targets(row)).toDouble)
      }
      .collect()
      .flatten
    java.util.Arrays.sort(values)
    if (values.isEmpty) throw Reading.weightless
    if (values.head == values.last)
      throw FiresteelException(
        s"the training rows have only the value ${values.head.toFloat} in the column ${source.reading.label}, so there is " +
          "nothing to learn. Check data_source.label_column"
      )
    val mean = values.sum / values.length
    val deviation = math.sqrt(values.map(value => (value - mean) * (value - mean)).sum / values.length)
    Target(mean, deviation, Array(1, 2, 3).map(quarter => values(values.length * quarter / 4)))
  }
}
