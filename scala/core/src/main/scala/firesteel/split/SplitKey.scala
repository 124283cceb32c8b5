package firesteel.split

import scala.collection.mutable
import scala.util.hashing.MurmurHash3

import firesteel.bridge.Records
import firesteel.model.Hosts
import firesteel.read.{Cells, Dates, Names, Table, TimeReader, Types}
import firesteel.{Config, FiresteelException}
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types.StringType

/** Puts the rows in a line, whose end is held out: by their time, or by a seeded hash of their group.
  *
  * @param times absent for groups
  */
private[firesteel] final case class SplitKey(columns: Vector[String], times: Option[TimeReader], seed: Long) {

  /** The key of each record, or NaN if its time cannot be read. The key's columns are at `places`. */
  def of(records: Records, places: Seq[Int]): Array[Double] = times match {
    case Some(reader) => reader.of(records, places.head)
    case None =>
      val folded = mutable.Map.empty[String, String]
      def name(value: Any) =
        Option(value).map(_.toString).fold("")(text => folded.getOrElseUpdate(text, Names.fold(text)))
      records
        .rows(places)
        .map { row =>
          val group = places.indices.map(at => name(row.value(at))).mkString("\n")
          (RowOrder.mix(RowOrder.mix(seed) + MurmurHash3.stringHash(group)) >>> 11).toDouble
        }
        .toArray
  }

  /** The keys at which validation and test begin. Rows with one key stay together, so the shares are only near 15%.
    *
    * @param ignored labels whose rows are not among the `rows`
    */
  def cuts(batches: RDD[Batch], rows: Long, ignored: Set[String], holdout: Holdout, input: String): (Double, Double) = {
    val stride = (rows / SplitKey.SampleRows + 1).toInt
    val keys = batches
      .map { batch =>
        val counts = batch.labelNames.map(!ignored(_))
        val own = Ints.where(batch.rows)(row => counts(batch.labels(row)))
        (own.indices by stride).map(at => batch.keys(own(at))).toArray
      }
      .collect()
      .flatten
    java.util.Arrays.sort(keys)
    val starts = (1 until keys.length).filter(at => keys(at) > keys(at - 1))
    if (starts.size < Seq(holdout.validation, holdout.test).count(identity))
      throw FiresteelException(
        s"$input has too few different values in ${Names.some(columns)} to be split by them. Choose another data_source.split_by"
      )
    def nearest(among: Seq[Int], share: Double) = among.minBy(at => (at - share * keys.length).abs)
    val test = if (holdout.test) nearest(starts.drop(if (holdout.validation) 1 else 0), 0.85) else keys.length
    val validation =
      if (holdout.validation) nearest(starts.filter(_ < test), test.toDouble / keys.length - 0.15) else test
    def key(at: Int) = keys.lift(at).getOrElse(Double.PositiveInfinity)
    (key(validation), key(test))
  }

  def notice: String =
    if (times.isDefined) s"The rows are split by the time in ${columns.head}, and the latest are held out."
    else s"The rows are split by ${Names.some(columns)}, and no group is in two splits."
}

private[firesteel] object SplitKey {
  private val SampleRows = 200000

  /** Nothing unless the split is by time or by group. */
  def apply(table: Table, hosts: Option[Hosts], config: Config): Option[SplitKey] = {
    val source = config.dataSource
    val names = Names.distinct(table.schema.fieldNames.toSeq)
    val named = table.index.all(source.splitBy, "Check data_source.split_by").map(names)
    Some(source.split).filter(Set(Config.Split.Time, Config.Split.Group)).map {
      case Config.Split.Group => SplitKey(named, None, config.training.seed)
      case _ =>
        val column = named.headOption.orElse(hosts.map(_.columns.time.last)).getOrElse(names(timeColumn(table)))
        val reader = new TimeReader(source.timeFormat, "data_source.time_format")
        val isText = table.schema(names.indexOf(column)).dataType == StringType
        SplitKey(Vector(column), Some(if (isText) reader else new TimeReader(None, "")), 0)
    }
  }

  /** The first column whose first values are dates, or numbers that count from 1970 or from 1900. */
  private def timeColumn(table: Table): Int = {
    val columns = table.schema.indices.filter(column => Types.isScalar(table.schema(column).dataType))
    val width = columns.size
    val rows = table
      .records(columns)
      .flatMap(_.rows)
      .filter(_.fault == null)
      .map(row => Seq.tabulate(width)(at => s"${row.value(at)}".trim))
      .take(200)
    def holdsTimes(at: Int) = {
      val numbers = rows.flatMap(row => Cells.parse(row(at))).filter(_ > 0)
      2 * rows.count(row => Dates.isDate(row(at))) > rows.length || 2 * numbers.length > rows.length && {
        val (least, most) = (numbers.min, numbers.max)
        Dates.areEpochTimes(least, most) || Dates.areSerialDays(least, most) && numbers.exists(!_.isWhole)
      }
    }
    columns.indices.find(holdsTimes).map(columns).getOrElse {
      throw FiresteelException(
        s"data_source.split is time, but no column of ${table.name} looks like one: name it in data_source.split_by"
      )
    }
  }
}
