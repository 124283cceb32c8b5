//! What a model says of a row.

pub const MOST_REASONS: usize = 5;

#[derive(Clone, Debug, PartialEq)]
pub struct Reason {
    /// A raw column, which `Source::value_name` names.
    pub column: usize,
    /// As the user wrote it; nothing if it is missing.
    pub value: Option<String>,
    /// What the column adds to the log-odds, or to the predicted number.
    pub contribution: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    /// The class's index, or a regressor's number.
    pub prediction: f64,
    /// Of that class; NaN from a regressor.
    pub probability: f64,
    /// One less the probabilities of the benign classes, from a model that has some.
    pub score: Option<f64>,
    /// Whether the model has benign classes, and predicts another.
    pub is_alarm: bool,
    /// The strongest first, if the row was explained.
    pub reasons: Option<Vec<Reason>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answers {
    /// In the order of the rows; nothing for one that could not be scored.
    pub rows: Vec<Option<Answer>>,
    /// The network's own: `[rows, classes]`, or one for each row from a regressor.
    pub outputs: Vec<f32>,
}
