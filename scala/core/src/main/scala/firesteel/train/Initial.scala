package firesteel.train

import firesteel.bridge.Native
import firesteel.model.StoredModel
import firesteel.{Config, FiresteelException, Storage}

/** What `training.init_from` names.
  *
  * @param model if that is a folder, and not a file of weights
  * @param rehearsal the sample of its rows, or no bytes
  * @param fits whether the config gives that model's type and sizes
  */
private[firesteel] final case class Initial(
    weights: Array[Byte],
    model: Option[StoredModel] = None,
    rehearsal: Array[Byte] = Array.emptyByteArray,
    fits: Boolean = false
)

private[firesteel] object Initial {
  def of(config: Config, storage: Storage): Option[Initial] = config.training.initFrom.map { location =>
    val path = storage.qualified(location)
    if (!storage.exists(path))
      throw FiresteelException(s"${Storage.show(path)} does not exist: check training.init_from")
    if (storage.isFolder(path)) {
      val model = StoredModel.load(location, storage)
      val rehearsal = model.beside(StoredModel.Rehearsal, storage).getOrElse(Array.emptyByteArray)
      Initial(model.weights, Some(model), rehearsal, Native().hasSizes(config.json, model.card))
    } else if (storage.status(path).forall(_.getLen < (2000L << 20)))
      Initial(storage.read(path))
    else throw FiresteelException(s"${Storage.show(path)} is past the limit of 2,000 MiB: check training.init_from")
  }
}
