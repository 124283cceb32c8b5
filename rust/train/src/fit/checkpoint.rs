//! All that a run needs to go on as if it had never stopped.
//!
//! The file, little-endian: `FIRESTEEL-CKPT\n\0`, the version (u32), the header's length (u64), the header (JSON), the
//! buffers (f32), the rows' chances (u64), and the CRC-32 of everything before it. The buffers are the parameters, both
//! moments, the best parameters if they differ, the averaged parameters if they are kept, and the inputs' gains.
//!
//! Version 1 has no recipe, no average, no gains and no chances. Version 2 has no lean recipe, and leaves the local
//! steps to the config.

use firesteel_config::recipe::Recipe;
use serde::{Deserialize, Serialize};

use super::schedule::Plateau;
use crate::network::ModelSpec;
use crate::outcome::Epoch;
use crate::step::State;

const MAGIC: &[u8; 16] = b"FIRESTEEL-CKPT\n\0";
const VERSION: u32 = 3;

/// What must be the same for a checkpoint to be this run's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub model: ModelSpec,
    /// A digest of the rows, the classes and the encoder that does not depend on the number of ranks.
    pub data: String,
}

/// Sums over all ranks for the epoch in hand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sums {
    pub loss: f64,
    pub correct: f64,
    /// The rows walked, and those of them that were trained on.
    pub rows: f64,
    #[serde(default)]
    pub trained: f64,
    pub seconds: f64,
}

/// How far a run has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Position {
    /// The finished epochs.
    pub history: Vec<Epoch>,
    /// Finished steps of the next epoch.
    pub step: u64,
    /// All its steps, where rows are drawn by loss.
    #[serde(default)]
    pub steps: u64,
    /// How many of those steps an update takes at once. Above 1, its rows are screened. 0 counts as 1.
    #[serde(default)]
    pub stride: u64,
    /// Under a lean recipe that draws by loss, the rows of each class that the first epoch has walked.
    #[serde(default)]
    pub class_rows: Vec<u64>,
    /// The share of the schedule that `training.time_limit` has used up.
    #[serde(default)]
    pub spent: f64,
    /// Steps that a rank takes by itself; 0 before version 3.
    #[serde(default)]
    pub local_steps: u64,
    pub sums: Sums,
    /// A digest of what decides which rows those steps took: seed, ranks, batch size and shards.
    pub order: u64,
    /// A digest of what decides which row a chance belongs to: seed and shards.
    #[serde(default)]
    pub sharding: u64,
    /// The ranks that the recipe's batch is for; 0 in version 1.
    #[serde(default)]
    pub ranks: usize,
    pub plateau: Plateau,
    /// From 1; 0 before the first epoch ends.
    pub best_epoch: usize,
}

#[derive(Serialize, Deserialize)]
struct Header {
    identity: Identity,
    position: Position,
    updates: u64,
    parameters: usize,
    has_best: bool,
    #[serde(default)]
    recipe: Option<Recipe>,
    #[serde(default)]
    has_average: bool,
    #[serde(default)]
    gains: usize,
    #[serde(default)]
    chance_words: usize,
}

#[derive(Debug, PartialEq)]
pub struct Checkpoint {
    pub(crate) identity: Identity,
    pub(crate) position: Position,
    pub(crate) state: State,
    pub(crate) best: Vec<f32>,
    /// Absent in version 1.
    pub(crate) recipe: Option<Recipe>,
    /// Those of every rank, end to end; empty under uniform sampling.
    pub(crate) chances: Vec<u64>,
}

#[derive(Debug, PartialEq)]
pub enum Unreadable {
    Damaged,
    Newer(u32),
}

pub(crate) fn write(
    identity: &Identity,
    recipe: Recipe,
    position: &Position,
    state: &State,
    best: &[f32],
    chances: &[u64],
) -> Vec<u8> {
    let State { parameters, first_moment, second_moment, average, gains, steps } = state;
    let header = Header {
        identity: identity.clone(),
        position: position.clone(),
        updates: *steps,
        parameters: parameters.len(),
        has_best: best != parameters,
        recipe: Some(recipe),
        has_average: !average.is_empty(),
        gains: gains.len(),
        chance_words: chances.len(),
    };
    let buffers =
        [&parameters[..], first_moment, second_moment, if header.has_best { best } else { &[] }, average, gains];
    let header = serde_json::to_vec(&header).expect("the header has only string keys");
    let mut file = [MAGIC.as_slice(), &VERSION.to_le_bytes(), &(header.len() as u64).to_le_bytes(), &header].concat();
    file.reserve_exact(buffers.iter().map(|values| 4 * values.len()).sum::<usize>() + 8 * chances.len() + 4);
    for values in buffers {
        file.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
    file.extend(chances.iter().flat_map(|word| word.to_le_bytes()));
    file.extend(crc32fast::hash(&file).to_le_bytes());
    file
}

impl Checkpoint {
    /// Takes any bytes, in time and memory bounded by their length.
    pub fn read(file: &[u8]) -> Result<Self, Unreadable> {
        let (body, sum) = file.split_last_chunk().ok_or(Unreadable::Damaged)?;
        let intact = body.strip_prefix(MAGIC).filter(|_| crc32fast::hash(body) == u32::from_le_bytes(*sum));
        let (version, rest) = intact.and_then(<[u8]>::split_first_chunk).ok_or(Unreadable::Damaged)?;
        match u32::from_le_bytes(*version) {
            1..=VERSION => Self::read_contents(rest).ok_or(Unreadable::Damaged),
            other => Err(Unreadable::Newer(other)),
        }
    }

    fn read_contents(contents: &[u8]) -> Option<Self> {
        let (length, rest) = contents.split_first_chunk()?;
        let (header, values) = rest.split_at_checked(u64::from_le_bytes(*length).try_into().ok()?)?;
        let Header { identity, position, updates, parameters, has_best, recipe, has_average, gains, chance_words } =
            serde_json::from_slice(header).ok()?;
        let buffers = 3 + usize::from(has_best) + usize::from(has_average);
        let (values, rest) = values.split_at_checked(parameters.checked_mul(4 * buffers)?)?;
        let (gains, chances) = rest.split_at_checked(gains.checked_mul(4)?)?;
        if parameters == 0
            || chances.len() != chance_words.checked_mul(8)?
            || position.best_epoch > position.history.len()
        {
            return None;
        }
        let floats = |bytes: &[u8]| bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value)).collect();
        let mut buffers = values.chunks(4 * parameters).map(floats);
        let (parameters, first_moment, second_moment): (Vec<f32>, _, _) =
            (buffers.next()?, buffers.next()?, buffers.next()?);
        let best = if has_best { buffers.next()? } else { parameters.clone() };
        let average = buffers.next().unwrap_or_default();
        let state = State { parameters, first_moment, second_moment, average, gains: floats(gains), steps: updates };
        let chances = chances.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)).collect();
        Some(Self { identity, position, state, best, recipe, chances })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> (Checkpoint, Vec<u8>) {
        let model = serde_json::json!({"model_type": "gru", "inputs": 3, "classes": 2, "hidden_size": 4, "num_layers": 1,
            "dropout": 0.1, "num_heads": 8, "dim_feedforward": 512, "bidirectional": false});
        let identity = Identity { model: serde_json::from_value(model).unwrap(), data: "d".into() };
        let position = Position { step: 7, sums: Sums { loss: 0.1 + 0.2, ..Sums::default() }, ..Position::default() };
        let state = State {
            parameters: vec![1.0, -2.5],
            first_moment: vec![3.0, 4.0],
            second_moment: vec![5.0, 1e-30],
            average: vec![0.5, 0.25],
            gains: vec![1.5, 0.0, 0.1],
            steps: 9,
        };
        let recipe = firesteel_config::training::Training::default().fixed_defaults();
        let file = write(&identity, recipe, &position, &state, &[7.0, 8.0], &[3, u64::MAX]);
        let (best, recipe, chances) = (vec![7.0, 8.0], Some(recipe), vec![3, u64::MAX]);
        (Checkpoint { identity, position, state, best, recipe, chances }, file)
    }

    #[test]
    fn a_checkpoint_reads_back_exactly() {
        let (checkpoint, file) = sample();
        assert_eq!(Checkpoint::read(&file), Ok(checkpoint));
    }

    #[test]
    fn any_cut_and_any_changed_byte_is_noticed() {
        let (_, file) = sample();
        for at in 0..file.len() {
            let mut changed = file.clone();
            changed[at] ^= 0x10;
            assert_eq!(Checkpoint::read(&changed), Err(Unreadable::Damaged));
            assert_eq!(Checkpoint::read(&file[..at]), Err(Unreadable::Damaged));
        }
    }

    #[test]
    fn a_later_version_is_not_taken_for_damage() {
        let (_, mut file) = sample();
        file.truncate(file.len() - 4);
        file[MAGIC.len()] = 4;
        file.extend(crc32fast::hash(&file).to_le_bytes());
        assert_eq!(Checkpoint::read(&file), Err(Unreadable::Newer(4)));
    }
}
