package firesteel.text

import com.fasterxml.jackson.databind.JsonNode
import firesteel.Config
import firesteel.model.TextFeatures
import org.apache.spark.sql.DataFrame
import org.apache.spark.sql.functions.col

/** The vectors behind `data_source.text_columns`. It is declared as a service, which the core module looks up. */
private[firesteel] final class Classification extends TextFeatures {
  def fit(train: DataFrame, config: Config): JsonNode = Vectorizer.fit(train, col(TextFeatures.Input), config).json

  def transform(rows: DataFrame, fitted: JsonNode): DataFrame =
    Vectorizer.fromJson(fitted).transform(rows, col(TextFeatures.Input), TextFeatures.Output)
}
