package firesteel.app

import java.lang.management.ManagementFactory

import scala.concurrent.duration._

import firesteel.bridge.CommandLine
import firesteel.monitor.MonitorCommand
import firesteel.results.ResultFolder
import firesteel.text.TextCommand
import firesteel.train.Trainer
import firesteel.{Arguments, Cleanup, FiresteelException, Json}
import org.apache.spark.sql.SparkSession

/** The jar's entry under `spark-submit`. Without a command it trains, as the job that it replaces does. */
object Main {

  /** Where the launcher puts the arguments, as a JSON list, when one has a secret that others must not see. */
  private val SecretArguments = "spark.firesteel.secret.arguments"

  /** Where the launcher puts the command that started it. */
  private val OwnCommand = "spark.firesteel.command"

  def main(args: Array[String]): Unit = {
    // YARN takes a driver's status from how main ends, and reads System.exit as a failure.
    val onYarn = sys.props.get("spark.submit.deployMode").contains("cluster") && sys.env.contains("CONTAINER_ID")
    val status =
      try {
        val words = sys.props.get(SecretArguments).fold(args.toSeq)(list => Json.strings(Json.parse(list)))
        def began = Deadline.now - ManagementFactory.getRuntimeMXBean.getUptime.millis
        Cleanup.after(Trainer.commandBegan.withValue(Some(began))(run(words)))(
          SparkSession.getDefaultSession.foreach(_.stop())
        )
        0
      } catch {
        case error: Throwable =>
          if (FiresteelException.within(error).isEmpty || sys.env.contains("FIRESTEEL_DEBUG")) error.printStackTrace()
          System.err.println(s"firesteel: error: ${FiresteelException.describe(error)}")
          if (onYarn) throw FiresteelException.within(error).getOrElse(error)
          if (error.isInstanceOf[NotBetterException]) 3 else 1
      }
    // A thread of Spark's can outlive a barrier stage, and would keep spark-submit from returning.
    if (!onYarn) sys.exit(status)
  }

  private[app] def run(args: Seq[String]): Unit = {
    val arguments = Arguments(if (args.isEmpty) Seq("--help") else args)
    val line = arguments.line
    if (line.dryRun || line.profile.isDefined)
      throw FiresteelException("--dry-run and --profile are for run.sh, which starts Spark: leave them out here")
    ResultFolder.command.withValue(Some(sys.props.getOrElse(OwnCommand, submitted(arguments)))) {
      line.help.fold(arguments.config.discreetly(args: _*)(dispatch(arguments)))(print)
    }
  }

  /** As far as the jar can know how spark-submit was called. */
  private def submitted(arguments: Arguments): String = {
    val options = arguments.options - "output_dir" ++ arguments.line.config.map("config" -> _)
    val name =
      Some(arguments.line.command).filter(Set(CommandLine.Command.Compare, CommandLine.Command.Tune)).getOrElse("train")
    val words = options.toSeq.flatMap { case (option, value) => Seq(s"--$option", value) } ++ arguments.line.overrides
    s"spark-submit [the same options] firesteel.jar ${(name +: words).map(Arguments.quoted).mkString(" ")}"
  }

  private def dispatch(arguments: Arguments): Unit =
    arguments.line.command match {
      case CommandLine.Command.Demo | CommandLine.Command.Train => ModelCommands.train(arguments)
      case CommandLine.Command.Compare => ModelCommands.compare(arguments)
      case CommandLine.Command.Tune => ModelCommands.tune(arguments)
      case CommandLine.Command.Predict => PredictCommand.run(arguments)
      case CommandLine.Command.Evaluate => ModelCommands.evaluate(arguments)
      case CommandLine.Command.Calibrate => ModelCommands.calibrate(arguments)
      case CommandLine.Command.Novelty => ModelCommands.novelty(arguments)
      case CommandLine.Command.Prepare => PrepareCommand.run(arguments)
      case CommandLine.Command.Text => TextCommand.run(arguments)
      case CommandLine.Command.Monitor => MonitorCommand.run(arguments)
      case other => throw FiresteelException(s"$other is a command of run.sh, which starts Spark: use train here")
    }
}
