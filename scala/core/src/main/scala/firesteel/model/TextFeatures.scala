package firesteel.model

import java.util.ServiceLoader

import scala.collection.JavaConverters._

import com.fasterxml.jackson.databind.JsonNode
import firesteel.{Config, FiresteelException}
import org.apache.spark.sql.DataFrame

/** Turns the string column [[TextFeatures.Input]], which is never null, into the vectors [[TextFeatures.Output]]. */
private[firesteel] trait TextFeatures {

  /** What `transform` needs. It is stored with the model. */
  def fit(train: DataFrame, config: Config): JsonNode

  /** Keeps the other columns and the order of rows. */
  def transform(rows: DataFrame, fitted: JsonNode): DataFrame
}

private[firesteel] object TextFeatures {
  val Input: String = "firesteel_text"
  val Output: String = "firesteel_text_vector"

  /** The text module depends on this one, and declares its implementation in META-INF/services. */
  private[firesteel] def load(): TextFeatures =
    ServiceLoader.load(classOf[TextFeatures], getClass.getClassLoader).asScala.headOption.getOrElse {
      throw FiresteelException("this build of Firesteel cannot classify text: use firesteel.jar as it was built")
    }
}
