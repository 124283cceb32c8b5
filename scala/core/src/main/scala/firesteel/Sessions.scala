package firesteel

import org.apache.hadoop.conf.Configuration
import org.apache.spark.SparkConf
import org.apache.spark.sql.SparkSession

/** The SparkSession of a command. Main stops it. */
private[firesteel] object Sessions {

  /** @param defaults Spark settings for whatever the user has not set */
  def open(name: String, defaults: (String, String)*): SparkSession = {
    val conf = new SparkConf().setAppName(name).setIfMissing("spark.master", "local[*]")
    (defaults :+ ("spark.ui.showConsoleProgress" -> "false")).foreach { case (key, value) =>
      conf.setIfMissing(key, value)
    }
    SparkSession.builder().config(conf).getOrCreate()
  }

  /** A standalone master's REST server hands a driver only variables that begin with `SPARK_`, so the launcher adds
    * copies of ours under a prefix.
    */
  def environment: Map[String, String] = sys.env.map { case (name, value) =>
    name.stripPrefix("SPARK_FIRESTEEL_") -> value
  } ++ sys.env

  /** Hadoop's settings as Spark has them, or will have them. */
  def hadoopConf: Configuration = SparkSession.getDefaultSession.map(_.sparkContext.hadoopConfiguration).getOrElse {
    val conf = new Configuration()
    new SparkConf().getAllWithPrefix("spark.hadoop.").foreach { case (key, value) => conf.set(key, value) }
    conf
  }
}
