package firesteel.ml

import java.nio.charset.StandardCharsets.UTF_8

import scala.annotation.tailrec
import scala.concurrent.duration._

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.annotation.JsonDeserialize
import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.bridge.{Native, Outcome, Proposal, Sink, Trial}
import firesteel.model.StoredModel
import firesteel.read.Names
import firesteel.results.ResultFolder
import firesteel.stage.Staged
import firesteel.tracking.Tracker
import firesteel.train.{Trained, Trainer}
import firesteel.{ClusterException, Config, FiresteelException, Json, Progress, Storage}
import org.apache.hadoop.fs.Path

/** Runs the trials that rust/config/src/tuning.rs proposes, one after another on all ranks, and tests the best. */
private[ml] final class Tuning(trainer: Trainer, data: Staged, folder: Option[ResultFolder], tracker: Option[Tracker]) {
  import Tuning._
  import trainer.{job, progress, storage}

  /** A search that is resumed has what is left of its minutes. */
  def search(minutes: Double, resume: Boolean): Trained = {
    val saved = folder.filter(_ => resume).flatMap(load)
    saved.foreach(state => progress.info(s"resuming after ${Names.count(state.trials.size.toLong, "trial")}"))
    val began = trainer.start - saved.fold(0.0)(_.seconds).seconds
    // The test and the results take about as long as the reading did.
    val closing = ((Deadline.now - trainer.start) / 2).max(1.second).min((minutes * 6).seconds)
    val deadline = began + (minutes * 60).seconds - closing

    @tailrec def from(trials: Seq[Trial], best: Option[Trained]): (Seq[Trial], Trained) =
      proposed(trials, deadline).next match {
        case None =>
          (trials, best.getOrElse(throw FiresteelException("every trial failed: the warnings above say why")))
        case Some(proposal) =>
          val (trial, trained) = run(proposal, trials.size + 1, deadline)
          val (all, leader) = (trials :+ trial, proposed(trials :+ trial, deadline).best)
          val kept = if (leader.contains(trials.size)) trained else best
          for (results <- folder; place <- leader; own <- kept) save(results, all, place, own, began)
          from(all, kept)
      }
    val (trials, best) = progress.timed("trials")(from(saved.fold(Seq.empty[Trial])(_.trials), saved.map(restored)))
    Native().reportTrials(
      Json.array(trials).toString,
      proposed(trials, deadline).best.get,
      (name, contents) => {
        (folder.toSeq ++ tracker.toSeq: Seq[Sink]).foreach(_.file(name, contents))
        if (name.endsWith(".txt")) progress.info("\n" + new String(contents, UTF_8))
      }
    )
    val tested = trainer.test(data, best.model)
    val whole = best.outcome.whole.deepCopy[ObjectNode]().set[JsonNode]("test", tested.outcome.whole.get("test"))
    Trained(best.model, Outcome.parse(whole.toString), tested.rehearsal)
  }

  private def proposed(trials: Seq[Trial], deadline: Deadline): Next = {
    val left = (deadline.timeLeft - Margin).toMillis / 1e3
    Json.as[Next](Json.parse(Native().nextTrial(job.json, Json.array(trials).toString, left, data.maxSteps > 1)))
  }

  /** Settings that the model cannot take, or under which it diverges, fail only their trial. */
  private def run(proposal: Proposal, number: Int, deadline: Deadline): (Trial, Option[Trained]) = {
    val (config, began) = (job.overridden(proposal.settings: _*), Deadline.now)
    val trained =
      try Some(trainer.trial(data, config, proposal.bar, deadline))
      catch {
        case error: FiresteelException
            if !error.isInstanceOf[ClusterException] && !trainer.sc.isStopped && number > 1 =>
          progress.warn(s"trial $number failed: ${error.getMessage}")
          None
      }
    val outcome = trained.map(_.outcome)
    val figures = outcome.toSeq.flatMap(found => Json.fields(found.whole.get("validation")))
    val trial = Trial(
      config.training.modelType,
      proposal.change,
      outcome.fold(proposal.settings)(_.settings),
      outcome.toSeq.flatMap(_.series("val_loss")),
      figures.map { case (name, value) => name -> value.asDouble },
      (Deadline.now - began).toMillis / 1e3,
      hurried = deadline.timeLeft < Margin
    )
    for (loss <- trial.losses.sorted.headOption)
      progress.info(
        s"trial $number: ${trial.change}: validation loss ${Progress.figure(loss)}, ${Progress.duration(trial.seconds)}"
      )
    (trial, trained)
  }

  private def modelOf(results: ResultFolder, place: Int) = new Path(results.checkpoints, s"trial-${place + 1}")

  /** The best model is whole before the state names it. */
  private def save(results: ResultFolder, trials: Seq[Trial], place: Int, best: Trained, began: Deadline): Unit = {
    val isNew = place == trials.size - 1
    if (isNew) best.model.save(modelOf(results, place), storage)
    val seconds = (Deadline.now - began).toMillis / 1e3
    results.text(
      ResultFolder.Trials,
      Json.of(State(Version, data.shards.fingerprint, seconds, trials, place, best.outcome.whole)).toString
    )
    if (isNew) (0 until place).foreach(earlier => storage.delete(modelOf(results, earlier)))
  }

  private def load(results: ResultFolder): Option[State] =
    Some(results / ResultFolder.Trials).filter(storage.exists).map { file =>
      val tree = Json.parse(storage.readText(file))
      if (tree.path("format_version").asInt > Version)
        throw FiresteelException(s"${Storage.show(file)} is of a later release of Firesteel: use that release")
      Some(Json.as[State](tree)).filter(_.fingerprint == data.shards.fingerprint).getOrElse {
        throw FiresteelException(
          "the trials were run on other data. Resume with the data of the first run, or choose a new --output_dir"
        )
      }
    }

  private def restored(state: State): Trained = {
    val model = StoredModel.load(modelOf(folder.get, state.best).toString, storage)
    Trained(model, Outcome.parse(state.outcome.toString), Array.emptyByteArray)
  }
}

private[ml] object Tuning {
  private val Version = 1

  /** A trial that ends this near to the deadline may have been hurried by it. */
  private val Margin = 1.second

  private final case class Next(
      @JsonDeserialize(contentAs = classOf[Integer]) best: Option[Int],
      next: Option[Proposal]
  )

  /** @param seconds those that the search has used */
  private final case class State(
      formatVersion: Int,
      fingerprint: String,
      seconds: Double,
      trials: Seq[Trial],
      best: Int,
      outcome: JsonNode
  )

  /** The trials share one encoder, which the winner's config must give again. */
  def config(own: Config): Config = {
    if (own.training.initFrom.isDefined)
      throw FiresteelException("a search chooses the sizes, which training.init_from fixes: leave one of them out")
    ModelComparison.sharingEncoder(own, own.training.modelType +: own.tuning.modelType)
  }
}
