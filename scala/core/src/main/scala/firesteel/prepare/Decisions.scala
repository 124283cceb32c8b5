package firesteel.prepare

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.Message
import firesteel.{FiresteelException, Json}

/** What a run decided about its rows. Its checkpoints carry this, so a resumed run fits nothing again.
  *
  * @param firstRules see [[Start]]
  * @param columns the features as they were read, those that the encoder then left out among them
  * @param leftOut each of those with the reason
  * @param copiesBy under `data_source.split=distinct`, the columns in which copies agree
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
    copiesBy: Seq[String]
) extends Message

/** The share of the errors of guessing that a column avoids by itself, or without one the order of the rows. */
private[firesteel] final case class Alone(column: Option[String], skill: Double)

private[firesteel] object Decisions {
  val Version: Int = 1

  def parse(json: String, file: String): Decisions = {
    def refuse(why: String) = FiresteelException(s"$file $why")
    val tree = scala.util.Try(Json.parse(json)).getOrElse(Json.obj())
    if (tree.path("format_version").asInt > Version)
      throw refuse("is of a later release of Firesteel: use that release")
    // The first files lack these.
    val whole = Json.obj(Seq("alone" -> Nil, "copies_by" -> Nil) ++ Json.fields(tree): _*)
    scala.util.Try(Json.as[Decisions](whole)).getOrElse {
      throw refuse("is damaged: copy it again, or start anew in another --output_dir")
    }
  }
}

/** Where a preparation starts from.
  *
  * @param firstRules Checkpoints of format 1 carry no decisions, so their run must read, split and fit as it did then.
  *   So must a run that starts from the weights of such a run, which fit no other encoder.
  * @param withheld a class whose rows serve only for the test
  * @param inherited the raw columns of the model in `training.init_from`
  */
private[firesteel] final case class Start(
    saved: Option[Decisions],
    firstRules: Boolean,
    withheld: Option[String] = None,
    inherited: Seq[String] = Nil
)

private[firesteel] object Start {
  val Fresh: Start = Start(None, firstRules = false)
}
