package firesteel.app

import firesteel.ml.{NeuralAnomalyDetector, NeuralClassifier, NeuralEstimator, NeuralModel, NeuralRegressor}
import firesteel.read.Cells
import firesteel.train.Initial
import firesteel.{Arguments, Config, FiresteelException, Sessions, Storage}
import org.apache.spark.sql.SparkSession

/** `evaluate --require-better` found no gain. The results are whole. */
private[app] final class NotBetterException(message: String) extends FiresteelException(message)

/** The commands that are calls of the ML classes. */
private[app] object ModelCommands {
  def train(arguments: Arguments): Unit = { val _ = estimator(arguments).fitFiles(session(arguments)) }

  def tune(arguments: Arguments): Unit = {
    val text = arguments.required("minutes")
    val minutes = Cells.parse(text).filter(number => number > 0 && number < 1e6).getOrElse {
      throw FiresteelException(s"--minutes must be a number above 0, not '$text'")
    }
    val own = estimator(arguments)
    val _ = own.set(own.tuneMinutes, minutes).fitFiles(session(arguments))
  }

  def compare(arguments: Arguments): Unit = {
    val models = arguments.required("models").split(',').toSeq.filter(_.trim.nonEmpty)
    val _ = estimator(arguments).compareFiles(session(arguments), models: _*)
  }

  def novelty(arguments: Arguments): Unit = {
    if (arguments.config.training.task != Config.Task.Classification)
      throw FiresteelException("novelty is for classification: leave training.task out")
    val _ = configured(new NeuralClassifier(), arguments, Nil)
      .measureNovelty(session(arguments), arguments.int("least", min = 1).get)
  }

  def evaluate(arguments: Arguments): Unit = {
    val spark = Sessions.open("firesteel evaluate")
    val (model, old) = (NeuralModel.load(arguments.required("model")), arguments.get("against").map(NeuralModel.load))
    val found =
      model.evaluated(spark, old, arguments.required("input"), arguments.required("output_dir"), arguments.config)
    if (arguments.has("require-better") && !found.isBetter)
      throw new NotBetterException(
        s"the model is not better than the old one by more than chance: see ${found.resultFolder}/against.txt"
      )
  }

  def calibrate(arguments: Arguments): Unit = {
    val spark = Sessions.open("firesteel calibrate")
    val model = NeuralModel.load(arguments.required("model"))
    val _ = model.calibrated(spark, arguments.required("input"), arguments.required("output_dir"), arguments.config)
  }

  private def session(arguments: Arguments): SparkSession =
    Sessions.open(arguments.config.projectName.getOrElse("firesteel"))

  /** An update has the task of its model, unless the config names another than the default. */
  private def estimator(arguments: Arguments): NeuralEstimator = {
    val (config, storage) = (arguments.config, new Storage(Sessions.hadoopConf))
    def updated = Initial.of(config, storage).flatMap(_.model).map(_.task)
    val task =
      Some(config.training.task).filter(_ != Config.Task.Classification).orElse(updated).getOrElse(config.training.task)
    val own: NeuralEstimator = task match {
      case Config.Task.Regression => new NeuralRegressor()
      case Config.Task.Anomaly => new NeuralAnomalyDetector()
      case _ => new NeuralClassifier()
    }
    configured(own, arguments, Seq(Config.setting("training.task", task)).filter(_ => task != config.training.task))
  }

  private def configured[E <: NeuralEstimator](estimator: E, arguments: Arguments, more: Seq[String]): E = {
    estimator
      .set(estimator.settings, (arguments.line.overrides ++ more).toArray)
      .set(estimator.resume, arguments.has("resume"))
    arguments.line.config.foreach(estimator.set(estimator.configFile, _))
    arguments.get("output_dir").foreach(estimator.set(estimator.outputDir, _))
    estimator
  }
}
