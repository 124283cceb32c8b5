package firesteel.read

import java.time.format.{DateTimeFormatter, DateTimeFormatterBuilder}
import java.time.temporal.{ChronoField, TemporalQueries}
import java.time.{Instant, LocalDate, LocalDateTime, ZoneOffset}
import java.util.Locale

import scala.util.Try

import firesteel.FiresteelException
import firesteel.bridge.{CellsNative, Records}
import org.apache.spark.sql.api.java.UDF1

/** Gives a number as it is, and a time as seconds; null for anything else.
  *
  * @param pattern of java.time; without one, rust/cells reads a text
  * @param key the setting that `pattern` comes from
  */
private[firesteel] final class TimeReader(val pattern: Option[String], key: String)
    extends UDF1[Any, java.lang.Double] {
  Try(pattern.foreach(DateTimeFormatter.ofPattern)).failed.foreach { error =>
    throw FiresteelException(s"$key is not a pattern of java.time: ${error.getMessage}")
  }

  @transient private lazy val format = new DateTimeFormatterBuilder()
    .parseCaseInsensitive()
    .append(DateTimeFormatter.ofPattern(pattern.get))
    .toFormatter(Locale.ENGLISH)

  def call(value: Any): java.lang.Double = (value match {
    case null => None
    case number: Number => Some(number.doubleValue)
    case time: java.sql.Timestamp => Some(seconds(time.toInstant))
    case time: Instant => Some(seconds(time))
    case time: LocalDateTime => Some(seconds(time.toInstant(ZoneOffset.UTC)))
    case date: java.util.Date => Some(date.getTime / 1e3)
    case date: LocalDate => Some(date.toEpochDay * 86400.0)
    case other if pattern.isEmpty => Some(CellsNative().time(other.toString))
    case other => Try(parse(other.toString.trim)).toOption
  }).filterNot(_.isNaN).map(Double.box).orNull

  /** Each record's time in this column, or NaN. */
  def of(records: Records, column: Int): Array[Double] =
    if (pattern.isEmpty) CellsNative().times(records.handle, column)
    else {
      def read(value: Any) = Option(call(value)).map(_.doubleValue).orElse(Cells.parse(s"$value"))
      records.rows(Seq(column)).map(row => read(row.value(0)).getOrElse(Double.NaN)).toArray
    }

  private def seconds(time: Instant): Double = time.getEpochSecond + time.getNano / 1e9

  private def parse(text: String): Double = {
    val parsed = format.parse(text)
    val (day, time) =
      (Option(parsed.query(TemporalQueries.localDate)), Option(parsed.query(TemporalQueries.localTime)))
    val offset = if (parsed.isSupported(ChronoField.OFFSET_SECONDS)) parsed.get(ChronoField.OFFSET_SECONDS) else 0
    require(day.isDefined || time.isDefined)
    day.fold(0.0)(_.toEpochDay * 86400.0) + time.fold(0.0)(_.toNanoOfDay / 1e9) - offset
  }
}
