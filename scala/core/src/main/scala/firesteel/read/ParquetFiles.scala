package firesteel.read

import java.util.Locale

import firesteel.{Config, FiresteelException}
import org.apache.spark.sql.{DataFrame, DataFrameReader, SparkSession}
import org.apache.spark.util.SerializableConfiguration

/** The Parquet files of one input. Spark takes the schema of one for that of all, so here each is asked for its own. */
private[read] final class ParquetFiles(spark: SparkSession, name: String, inputs: Inputs, source: Config.DataSource) {
  private val hadoop = spark.sparkContext.hadoopConfiguration
  private val files = inputs.files.filter(file => file.length > 0 || inputs.files.size == 1)

  /** Encrypted files have none. */
  private val layouts = ParquetFiles.layouts(spark, files).zip(files).collect { case (Some(own), file) => file -> own }

  private def columns(layout: ParquetMender.Layout) = layout.keys.map(_.head).toVector.distinct.sorted
  private def lacking(wanted: Seq[String], present: Seq[String]) = {
    val known = present.map(_.toLowerCase(Locale.ROOT)).toSet
    val dropped = new Names.Index(source.dropColumns.toVector, name)
    wanted.filterNot(column => known(column.toLowerCase(Locale.ROOT)) || dropped.find(column).isDefined)
  }

  private val merges = source.options.exists { case (key, value) =>
    key.equalsIgnoreCase("mergeSchema") && value.equalsIgnoreCase("true")
  } || spark.conf.get("spark.sql.parquet.mergeSchema").toBoolean

  private val first = layouts.headOption.filterNot(_ => merges).fold(Vector.empty[String])(file => columns(file._2))
  private val different = layouts.groupBy(_._2).values.map(_.head).toVector.sortBy(_._1.shown)

  for ((file, own) <- different; missing = lacking(first, columns(own)) if missing.nonEmpty)
    throw FiresteelException(
      s"${file.shown} has no column ${Names.some(missing)}; it has ${Names.some(columns(own))}. Every file of an input " +
        "needs the same columns. To read them as missing there, set data_source.options.mergeSchema=true"
    )

  def notices: Seq[String] = {
    val further = different.flatMap(file => lacking(columns(file._2), first)).distinct
    Seq(s"Left out ${Names.some(further)}, which the first file of $name lacks.").filter(_ =>
      further.nonEmpty && !merges
    )
  }

  /** Each set of files that store their columns alike, unless all do so in types that Spark reads. */
  def frames(reader: () => DataFrameReader): Option[Seq[DataFrame]] = {
    val usual = different.flatMap(_._2).reverse.toMap
    val kinds = layouts.groupBy(_._2.filter { case (path, stored) => usual(path) != stored }).values
    val groups = kinds.map(_.map(_._1)).toVector.sortBy(_.head.shown)
    if (groups.size <= 1) ParquetMender.frame(inputs, None, reader(), hadoop).map(Seq(_))
    else {
      val base = inputs.roots.headOption.filter(_ => inputs.roots.size == 1)
      Some(groups.map { group =>
        val some = Inputs(group.map(_.path), group.toVector)
        ParquetMender.frame(some, base, reader(), hadoop).getOrElse {
          reader().options(base.map("basePath" -> _.toString).toMap).parquet(some.escapedRoots: _*)
        }
      })
    }
  }
}

private object ParquetFiles {

  /** So many footers are read sooner than a job starts. */
  private val Few = 32

  private def layouts(spark: SparkSession, files: Seq[InputFile]): Seq[Option[ParquetMender.Layout]] = {
    val context = spark.sparkContext
    if (files.size <= Few) files.map(ParquetMender.layout(_, context.hadoopConfiguration))
    else {
      val hadoop = new SerializableConfiguration(context.hadoopConfiguration)
      context.parallelize(files, files.size / Few).map(ParquetMender.layout(_, hadoop.value)).collect().toVector
    }
  }
}
