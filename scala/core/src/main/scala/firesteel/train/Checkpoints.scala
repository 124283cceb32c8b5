package firesteel.train

import firesteel.Storage
import firesteel.model.Conventions
import firesteel.prepare.{Decisions, Start}
import org.apache.hadoop.fs.Path

/** A run's folder of checkpoints, whose names sort by age. Rust knows what is in them. Beside them lie the run's
  * [[Decisions]]: its encoder and its split.
  */
private[firesteel] final class Checkpoints(location: String, storage: Storage, decisions: Option[String] = None)
    extends Serializable {
  private def folder = new Path(location)

  /** Newest first. */
  def names(): Seq[String] = storage.list(folder).map(_.getName).filter(_.endsWith(".ckpt")).reverse

  def load(name: String): Array[Byte] = storage.read(new Path(folder, name))

  /** Keeps the newest two, and the newest two that end an epoch, from which other ranks than these can go on. Files
    * that sort after this one are what a resumed run could not use.
    */
  def save(epochs: Int, steps: Long, contents: Array[Byte]): Unit = {
    val name = "epoch-%06d-step-%012d.ckpt".formatLocal(java.util.Locale.ROOT, epochs, steps)
    val beside = new Path(folder, Checkpoints.DecisionsFile)
    if (names().isEmpty || !storage.exists(beside)) decisions.foreach(storage.writeText(beside, _))
    storage.write(new Path(folder, name), contents)
    val older = names().dropWhile(_ != name)
    val kept = (older.take(2) ++ older.filter(_.endsWith("-step-000000000000.ckpt")).take(2)).toSet + beside.getName
    storage.list(folder).filterNot(file => kept(file.getName)).foreach(storage.delete)
  }
}

private[firesteel] object Checkpoints {
  private val DecisionsFile = "preparation.json"

  /** How to prepare the rows for a run that goes on from the checkpoints in these folders, if they hold any. */
  def start(folders: Seq[Path], storage: Storage): Start = {
    val used = folders.filter(folder => new Checkpoints(folder.toString, storage).names().nonEmpty)
    val saved = used.map(new Path(_, DecisionsFile)).find(storage.exists).map { file =>
      Decisions.parse(storage.readText(file), Storage.show(file))
    }
    Start(saved, saved.fold(Conventions.of(isFirst = used.nonEmpty))(_.conventions))
  }
}
