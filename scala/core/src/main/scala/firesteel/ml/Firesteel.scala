package firesteel.ml

import scala.annotation.varargs

import firesteel.Config
import firesteel.read.Readers
import org.apache.spark.sql.{DataFrame, SparkSession}

object Firesteel {

  /** The rows of any input that `train` reads, in their order. The values of a text format without types are strings. Where
    * rows can be malformed, the last column `firesteel_malformed` has the cause, and the ML classes heed it.
    *
    * @param settings such as `"data_source.format=zeek"`
    */
  @varargs def read(spark: SparkSession, path: String, settings: String*): DataFrame = {
    val config = Config.resolve("", settings)
    Readers.explained(path, config)(Readers.table(spark, path, config).inOrder.frame)
  }
}
