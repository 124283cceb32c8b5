package firesteel.tracking

import java.nio.charset.StandardCharsets.UTF_8

import firesteel.Json
import firesteel.bridge.Sink
import firesteel.model.StoredModel

/** The files that make a model's folder an MLflow model, which python/firesteel/_mlflow.py loads. JSON is YAML. */
private[firesteel] object PyFunc {

  def write(model: StoredModel, sink: Sink): Unit = {
    // MLflow refuses whole numbers for a double, and a number for a string. The model reads any of them.
    val inputs = model.encoder.inputColumns.map(column(_, "any"))
    val outputs =
      if (model.classes.isEmpty) Seq(column("prediction", "double"))
      else
        Seq(column("prediction", "string"), column("probability", "double")) ++ model.benign
          .take(1)
          .map(_ => column("score", "double"))
    val flavours = Json.obj(
      "python_function" -> Json.obj(
        "loader_module" -> "firesteel._mlflow",
        "env" -> Json.obj("conda" -> "conda.yaml", "virtualenv" -> "python_env.yaml")
      ),
      "firesteel" -> Json.obj("model_type" -> model.modelType, "task" -> model.task)
    )
    val signature = Json.obj("inputs" -> Json.array(inputs).toString, "outputs" -> Json.array(outputs).toString)
    val required = Seq("-r requirements.txt")
    val files = Seq(
      "requirements.txt" -> Requirements,
      "python_env.yaml" -> Json.pretty(
        Json.obj("python" -> Python, "build_dependencies" -> Seq("pip"), "dependencies" -> required)
      ),
      "conda.yaml" -> Json.pretty(
        Json.obj(
          "name" -> "firesteel",
          "channels" -> Seq("conda-forge"),
          "dependencies" -> Seq[Any](s"python=$Python", "pip", Json.obj("pip" -> required))
        )
      ),
      "MLmodel" -> Json.pretty(
        Json.obj("artifact_path" -> StoredModel.Folder, "flavors" -> flavours, "signature" -> signature)
      )
    )
    files.foreach { case (name, text) => sink.file(s"${StoredModel.Folder}/$name", text.getBytes(UTF_8)) }
  }

  private val Python = "3.11"

  /** Firesteel is not on PyPI, so pip must not look for that name there. */
  private val Requirements = "# Install Firesteel's wheel too, or add its path here.\nmlflow>=2.19\npyarrow>=14\n"

  private def column(name: String, kind: String) = Json.obj("type" -> kind, "name" -> name, "required" -> true)
}
