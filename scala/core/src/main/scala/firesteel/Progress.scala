package firesteel

import java.io.PrintStream
import java.util.Locale

import com.fasterxml.jackson.databind.JsonNode

import scala.collection.mutable
import scala.concurrent.duration._

/** What the driver says while it works: a bar on a terminal, and plain lines elsewhere.
  *
  * @param out nothing is shown without one
  */
private[firesteel] class Progress(out: Option[PrintStream], terminal: Boolean) {
  import Progress._

  private val stages = mutable.Buffer.empty[(String, Double)]
  private val warned = mutable.Buffer.empty[String]
  private var isQuiet = false
  private var barShown = false
  private var nextLine = LineInterval.fromNow

  /** Also gets each finished epoch's number and figures. */
  var onEpoch: (Int, JsonNode) => Unit = (_, _) => ()

  /** Stages with their seconds. */
  def timings: Seq[(String, Double)] = stages.toVector
  def warnings: Seq[String] = warned.toVector

  /** Gets every line but those of progress within an epoch. */
  protected def record(line: String): Unit = log.info(line)
  protected def epochEnded(number: Int, figures: JsonNode): Unit = ()

  def info(line: String): Unit = {
    // Class and column names come from files, and must not steer the terminal.
    val plain = line.map(letter => if (letter.isControl && letter != '\n') ' ' else letter)
    record(plain)
    show(plain)
  }

  /** A line on how one fit goes. */
  def detail(line: String): Unit = if (!isQuiet) info(line)

  /** Within `body`, a fit tells only its warnings. */
  def quietly[T](body: => T): T = {
    isQuiet = true
    try body
    finally isQuiet = false
  }

  /** For the screen alone, from any thread. */
  def status(line: String): Unit = out.foreach(_.println(line))

  /** For what the data report already holds. */
  def notice(line: String): Unit = info(s"notice: $line")

  def warn(line: String): Unit = {
    warned += line
    info(s"warning: $line")
  }

  def timed[T](stage: String)(body: => T): T = {
    val started = System.nanoTime()
    try body
    finally {
      clearBar()
      stages += stage -> (System.nanoTime() - started) / 1e9
    }
  }

  def event(tree: JsonNode): Unit = {
    val event = Json.over(Event(), tree)
    def epoch = s"epoch ${event.epoch}/${event.epochs}"
    def pace(rowsPerSecond: Double) = s"${count(rowsPerSecond)} rows/s  ${duration(event.secondsLeft)} left"
    event.event match {
      case "log" => if (event.warning) warn(event.text) else detail(event.text)
      case _ if isQuiet => ()
      case "epoch" =>
        val figures = event.figures
        val shown = Figures.collect {
          case (key, name) if figures.has(key) => s"$name ${figure(figures.get(key).asDouble())}"
        }
        epochEnded(event.epoch, figures)
        onEpoch(event.epoch, figures)
        val mark = if (event.best) "*" else " "
        info(s"$epoch  ${shown.mkString("  ")}$mark  ${pace(figures.get("rows_per_second").asDouble())}")
      case _ =>
        val done = event.done
        val rest = s"${(100 * done).toInt}%  loss ${decimal(event.loss, 4)}  ${pace(event.rowsPerSecond)}"
        if (terminal) {
          out.foreach(_.print(s"\r$epoch [${("#" * (BarWidth * done).toInt).padTo(BarWidth, '.')}] $rest$EraseLine"))
          out.foreach(_.flush())
          barShown = true
        } else if (nextLine.isOverdue()) show(s"$epoch  $rest")
    }
  }

  private def show(line: String): Unit = {
    clearBar()
    out.foreach(_.println(line))
    nextLine = LineInterval.fromNow
  }

  private def clearBar(): Unit = if (barShown) {
    out.foreach(_.print(s"\r$EraseLine"))
    barShown = false
  }
}

private[firesteel] object Progress {
  private val log = org.slf4j.LoggerFactory.getLogger("firesteel.train")
  private val BarWidth = 16

  /** An event of rust/train/src/fit, or a record of Rust's log. Each kind has some of these. */
  private final case class Event(
      event: String = "",
      text: String = "",
      warning: Boolean = false,
      epoch: Int = 0,
      epochs: Int = 0,
      done: Double = 0,
      loss: Double = 0,
      rowsPerSecond: Double = 0,
      secondsLeft: Double = 0,
      best: Boolean = false,
      figures: JsonNode = Json.obj()
  )

  /** An epoch has some of these, by its task. */
  private val Figures = Seq(
    "train_loss" -> "loss",
    "train_accuracy" -> "accuracy",
    "val_loss" -> "val loss",
    "val_accuracy" -> "val accuracy",
    "val_error" -> "val error",
    "val_rmse" -> "val rmse"
  )
  private val EraseLine = s"${27.toChar}[K"
  private val LineInterval = 10.seconds

  /** From Java 22 there can be a console without a terminal, and a method to ask. */
  def onTerminal: Boolean = !sys.env.get("TERM").contains("dumb") && Option(System.console()).exists { console =>
    scala.util
      .Try(classOf[java.io.Console].getMethod("isTerminal").invoke(console) == java.lang.Boolean.TRUE)
      .getOrElse(true)
  }

  def count(value: Double): String = "%,.0f".formatLocal(Locale.ROOT, value)
  def decimal(value: Double, places: Int): String = s"%.${places}f".formatLocal(Locale.ROOT, value)

  /** With four decimals, or more for a small number in the user's units. */
  def figure(value: Double): String =
    if (value == 0 || value.abs >= 1e-3 && value.abs < 1e12) decimal(value, 4)
    else "%.3e".formatLocal(Locale.ROOT, value)

  def duration(seconds: Double): String = {
    val whole = seconds.round
    if (whole < 60) s"$whole s"
    else if (whole < 3600) s"${whole / 60} min ${whole % 60} s"
    else s"${whole / 3600} h ${whole / 60 % 60} min"
  }
}
