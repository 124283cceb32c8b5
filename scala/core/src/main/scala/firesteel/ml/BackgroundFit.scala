package firesteel.ml

import java.io.{ByteArrayOutputStream, PrintStream}
import java.util.UUID

import scala.collection.JavaConverters._
import scala.util.DynamicVariable

import firesteel.FiresteelException
import firesteel.tracking.Tracker
import org.apache.spark.sql.{Dataset, SparkSession}

/** A fit on a thread of its own, for the Python package. Python polls it, and so can show its progress and stop it.
  *
  * @param rows null for `fitFiles`
  * @param environment Python's variables for MLflow
  */
private[ml] final class BackgroundFit(
    estimator: NeuralEstimator,
    spark: SparkSession,
    rows: Dataset[_],
    environment: java.util.Map[String, String]
) {
  private val (printed, tag) = (new ByteArrayOutputStream, s"firesteel-${UUID.randomUUID()}")
  @volatile private var outcome: Option[Either[Throwable, AnyRef]] = None

  // It inherits the caller's job group, scheduler pool and class loader.
  private val thread = new Thread(() => outcome = Some(attempt()), tag)
  thread.setDaemon(true)
  thread.start()

  def isDone: Boolean = outcome.isDefined

  /** What the fit has printed since the last call. */
  def takeOutput(): String = printed.synchronized {
    val text = printed.toString("UTF-8")
    printed.reset()
    text
  }

  /** The fit then ends soon, and keeps its checkpoints if it has a result folder. */
  def cancel(): Unit = {
    thread.interrupt()
    spark.sparkContext.cancelJobsWithTag(tag)
  }

  /** The message of a fault in the settings, the data or the machine; else null. */
  def refusal: String = outcome.flatMap(_.left.toOption).flatMap(FiresteelException.within).map(_.getMessage).orNull

  def model: AnyRef = outcome.get.fold(error => throw error, identity)

  private def attempt(): Either[Throwable, AnyRef] =
    try {
      spark.sparkContext.addJobTag(tag)
      SparkSession.setActiveSession(spark)
      BackgroundFit.output.withValue(Some(new PrintStream(printed, true, "UTF-8"))) {
        Tracker.environment.withValue(environment.asScala.toMap) {
          Right(if (rows == null) estimator.fitFiles(spark) else estimator.fit(rows))
        }
      }
    } catch { case error: Throwable => Left(error) }
}

private[ml] object BackgroundFit {

  /** Where this thread's fit prints, if Python is to show it. */
  val output: DynamicVariable[Option[PrintStream]] = new DynamicVariable(None)

  /** Where a call prints that does what a command does. */
  def console: Option[PrintStream] = output.value.orElse(Some(Console.out))
}
