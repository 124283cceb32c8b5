//! Chooses the checkpoint that a run goes on from.

use firesteel_collective::Ring;
use firesteel_config::recipe::Recipe;

use super::checkpoint::{Checkpoint, Unreadable};
use super::{Journal, Run};
use crate::network::ModelSpec;
use crate::step::agree;
use crate::{Error, Result};

const REMEDY: &str = "Resume with the data and the settings of the first run, or choose a new --output_dir";

/// The model of the newest checkpoint that is whole. Every rank must call it.
pub fn saved_model(journal: &dyn Journal, ring: &mut Ring) -> Result<Option<ModelSpec>> {
    let mut saved = None;
    for name in journal.checkpoints()? {
        if let Ok(checkpoint) = Checkpoint::read(&journal.load(&name)?) {
            saved = Some(checkpoint.identity.model);
            break;
        }
    }
    check_shared(ring, saved.is_some().into())?;
    Ok(saved)
}

/// Replicas that start apart would stay apart.
fn check_shared(ring: &mut Ring, found: u64) -> Result<()> {
    let text = "the ranks see different checkpoints: put the results on storage that all executors share";
    if agree(ring, found)? { Ok(()) } else { Err(Error::Invalid(text.into())) }
}

/// The newest checkpoint that is whole and whose place in the data means the same in this run, with the recipe to go
/// on with: the checkpoint's own, but for what the user has set.
pub(super) fn newest(run: &mut Run) -> Result<Option<(Checkpoint, Recipe)>> {
    let (journal, identity) = (run.journal, &run.identity);
    let mut chosen = None;
    for name in journal.checkpoints()? {
        let mut checkpoint = match Checkpoint::read(&journal.load(&name)?) {
            Ok(checkpoint) => checkpoint,
            Err(Unreadable::Damaged) => {
                log::warn!("the checkpoint {name} is damaged: falling back to the one before it, or to the start");
                continue;
            }
            Err(Unreadable::Newer(version)) => {
                return Err(Error::Invalid(format!(
                    "the checkpoint {name} has format {version}: use a later Firesteel"
                )));
            }
        };
        if checkpoint.identity.data != identity.data {
            return Err(Error::Invalid(format!("the checkpoint {name} was trained on other data. {REMEDY}")));
        }
        if checkpoint.identity.model != identity.model {
            let saved = serde_json::to_string(&checkpoint.identity.model).unwrap_or_default();
            return Err(Error::Invalid(format!("the checkpoint {name} is of another model, {saved}. {REMEDY}")));
        }
        let mut own = checkpoint.recipe.unwrap_or(run.training.fixed_defaults());
        if checkpoint.position.ranks > 0 && !run.training.is_tuned_for_adamw() {
            // The rate was chosen for the rows of a whole step, so those stay the same on other ranks.
            own.batch_size = (own.batch_size * checkpoint.position.ranks).div_ceil(run.ring.size());
        }
        let recipe = run.training.over(own);
        if recipe.optimizer != own.optimizer {
            return Err(Error::Invalid(format!(
                "the checkpoint {name} was trained with another training.optimizer, whose state means nothing to this \
                 one. {REMEDY}"
            )));
        }
        if checkpoint.position.step > 0 && checkpoint.position.order != run.order(recipe) {
            log::warn!(
                "the ranks or the batches have changed since {name}: its epoch begins again, so that each row counts once"
            );
            continue;
        }
        let (epoch, step) = (checkpoint.position.history.len(), checkpoint.position.step);
        log::info!("resuming from {name}, after {epoch} epochs and {step} steps");
        if checkpoint.recipe.is_none() {
            let position = &mut checkpoint.position;
            position.sums.trained = position.sums.rows;
            position.history.iter_mut().for_each(|epoch| epoch.rows = run.shards.total(crate::feed::Split::Train));
        }
        chosen = Some((checkpoint, recipe));
        break;
    }
    check_shared(run.ring, chosen.as_ref().map_or(0, |(checkpoint, _)| checkpoint.state.steps))?;
    Ok(chosen)
}
