package firesteel.train

import scala.util.Random

import com.fasterxml.jackson.databind.JsonNode
import firesteel.Json
import firesteel.model.{Encoder, Sample}
import firesteel.prepare.{Decisions, Prepared}
import org.apache.spark.SparkContext
import org.apache.spark.rdd.RDD

/** Three overlapping classes of five values, as prepared data. */
class Blobs(sc: SparkContext, trainRows: Int, seed: Int = 1) extends Prepared {
  val train: RDD[Sample] = sc.parallelize(Blobs.samples(trainRows, seed), 3)
  val validation: RDD[Sample] = sc.parallelize(Blobs.samples(90, seed + 1), 2)
  val test: Option[RDD[Sample]] = Some(
    sc.parallelize(Blobs.samples(trainRows, seed).take(30) ++ Blobs.samples(271, seed + 2), 2)
  )
  val encoder: Encoder = Encoder.fromJson("""{"version": 1, "columns": 5}""")
  val classes: Seq[String] = Seq("benign", "dos", "scan")
  val unseenClasses: Seq[String] = Nil
  val benign: Seq[Int] = Seq(0)
  val decisions: Option[Decisions] = None
  def report(): JsonNode = Json.obj()
  def close(): Unit = ()
}

object Blobs {

  /** Class `k` is shifted in value `k`; values 3 and 4 are noise. */
  def samples(rows: Int, seed: Int): Vector[Sample] = {
    val random = new Random(seed)
    Vector.tabulate(rows) { row =>
      val values = Array.tabulate(5)(column => random.nextGaussian().toFloat + (if (column == row % 3) 3 else 0))
      Sample(values, null, row % 3, 1f + row % 2)
    }
  }
}
