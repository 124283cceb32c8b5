package firesteel.prepare

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.Message
import firesteel.fit.Alone
import firesteel.model.{Conventions, StoredModel}
import firesteel.{FiresteelException, Json}

/** What a run decided about its rows. Its checkpoints carry this, so a resumed run fits nothing again.
  *
  * @param firstRules whether it went by the first release's [[Conventions]]
  * @param columns the features as they were read, those that the encoder then left out among them
  * @param leftOut each of those with the reason
  * @param copiesBy under `data_source.split=distinct`, the columns in which copies agree
  * @param inherits whether the run updates the model in `training.init_from`, and so has its encoder
  */
private[firesteel] final case class Decisions(
    formatVersion: Int,
    firstRules: Boolean,
    splitSeed: Long,
    columns: Seq[String],
    encoder: JsonNode,
    classes: Seq[String],
    leftOut: Seq[(String, String)],
    notices: Seq[String],
    alone: Seq[Alone],
    copiesBy: Seq[String],
    inherits: Boolean
) extends Message {
  def conventions: Conventions = Conventions.of(firstRules)
}

private[firesteel] object Decisions {
  val Version: Int = 1

  def parse(json: String, file: String): Decisions = {
    def refuse(why: String) = FiresteelException(s"$file $why")
    val tree = scala.util.Try(Json.parse(json)).getOrElse(Json.obj())
    if (tree.path("format_version").asInt > Version)
      throw refuse("is of a later release of Firesteel: use that release")
    // The first files lack these.
    val whole = Json.obj(Seq("alone" -> Nil, "copies_by" -> Nil, "inherits" -> false) ++ Json.fields(tree): _*)
    scala.util.Try(Json.as[Decisions](whole)).getOrElse {
      throw refuse("is damaged: copy it again, or start anew in another --output_dir")
    }
  }
}

/** Where a preparation starts from.
  *
  * @param withheld a class whose rows serve only for the test
  * @param base the model in `training.init_from`
  * @param baseFits whether the config gives its type and sizes
  */
private[firesteel] final case class Start(
    saved: Option[Decisions],
    conventions: Conventions,
    withheld: Option[String] = None,
    base: Option[StoredModel] = None,
    baseFits: Boolean = false
)

private[firesteel] object Start {
  val Fresh: Start = Start(None, Conventions.Current)
}
