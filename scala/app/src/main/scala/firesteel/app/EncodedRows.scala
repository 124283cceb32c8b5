package firesteel.app

import scala.collection.mutable

import firesteel.Concat
import firesteel.bridge.Native
import firesteel.model.{Encoder, Sample}
import org.apache.spark.ml.linalg.SQLDataTypes.VectorType
import org.apache.spark.ml.linalg.Vectors
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types.{ArrayType, DoubleType, FloatType, StructType}
import org.apache.spark.sql.{DataFrame, Row, SparkSession}

/** Samples as a model sees them, in the columns of the prepared layout. */
private[app] object EncodedRows {

  /** Rust reads the encoder anew for each call, so a call takes many rows, and makes about this many values. */
  private val ValuesPerCall = 1 << 21

  def hasSequences(samples: RDD[Sample], encoder: Encoder): Boolean =
    !encoder.sparse && !samples.filter(_.values.length > encoder.columns).isEmpty()

  /** @param inSteps whether a row's features are an array of steps, and not one vector */
  def apply(
      spark: SparkSession,
      samples: RDD[Sample],
      encoder: Encoder,
      inSteps: Boolean,
      isRegression: Boolean
  ): DataFrame = {
    val features =
      if (inSteps) ArrayType(ArrayType(FloatType, containsNull = false), containsNull = false) else VectorType
    val schema = new StructType().add("scaled_features", features).add("label", DoubleType).add("weight", DoubleType)
    def label(sample: Sample) =
      if (isRegression) java.lang.Float.intBitsToFloat(sample.label).toDouble else sample.label.toDouble
    def row(sample: Sample, features: Any) = Row(features, label(sample), sample.weight.toDouble)
    val rows = samples.mapPartitions { some =>
      if (encoder.sparse) some.map(s => row(s, Vectors.sparse(encoder.columns, s.indices, s.values.map(_.toDouble))))
      else
        encoded(some, encoder).map { case (sample, steps) =>
          row(sample, if (inSteps) steps else Vectors.dense(steps.head.map(_.toDouble)).compressed)
        }
    }
    spark.createDataFrame(rows, schema)
  }

  private def encoded(samples: Iterator[Sample], encoder: Encoder): Iterator[(Sample, Array[Array[Float]])] = {
    val width = encoder.width
    def steps(sample: Sample) = sample.values.length / encoder.columns
    def batch(): Vector[Sample] = {
      val taken = mutable.Buffer.empty[Sample]
      var values = 0L
      while (values < ValuesPerCall && samples.hasNext) {
        taken += samples.next()
        values += steps(taken.last).toLong * width
      }
      taken.toVector
    }
    Iterator.continually(batch()).takeWhile(_.nonEmpty).flatMap { some =>
      val inputs = Native().encode(encoder.json, Concat(some.map(_.values)))
      val each = Iterator.range(0, inputs.length, width).map(at => java.util.Arrays.copyOfRange(inputs, at, at + width))
      some.map(sample => sample -> Array.fill(steps(sample))(each.next()))
    }
  }
}
