//! Features that come as one vector, or as a sequence with a vector for each time step.

use crate::{Error, Result, Value, Vector, limits};

/// Collects vectors. A value that is no finite `f32` becomes 0, and is counted.
#[derive(Debug, Default)]
pub(crate) struct Vectors {
    /// Values in a time step; 0 before the first.
    pub width: usize,
    pub values: Vec<f32>,
    /// Beside `values`, where the vectors are wide enough to stay sparse and are no sequences.
    pub indices: Vec<u32>,
    pub not_finite: u64,
}

impl Vectors {
    /// False for a value that is missing or empty. `column` is for messages.
    pub fn append(&mut self, value: Value, column: &str) -> Result<bool> {
        match value {
            Value::Missing | Value::Vector(Vector { size: 0, .. }) => Ok(false),
            Value::List(items) if items.is_empty() => Ok(false),
            Value::List(steps) if steps.iter().any(|step| matches!(step, Value::List(_) | Value::Vector(_))) => {
                if steps.iter().any(|step| step == Value::Missing) {
                    return Ok(false);
                }
                for step in steps.iter() {
                    self.step(step, false, column)?;
                    if steps.len() > limits::STEPS || steps.len() * self.width > limits::VALUES {
                        return Err(Error(format!(
                            "{column} has a sequence of {} steps of {} values; the limits are {} steps and {} values in \
                             all. Cut long sequences into pieces",
                            steps.len(),
                            self.width,
                            limits::STEPS,
                            limits::VALUES
                        )));
                    }
                }
                Ok(true)
            }
            step => self.step(step, true, column).map(|()| true),
        }
    }

    fn step(&mut self, value: Value, may_be_sparse: bool, column: &str) -> Result<()> {
        let refuse = || Error(format!("the column {column} must hold vectors, or arrays of numbers"));
        let listed: Vec<f64>;
        let Vector { size, indices, values } = match value {
            Value::Vector(vector) => vector,
            Value::List(items) => {
                let number = |item: Value| item.number().or((item == Value::Missing).then_some(f64::NAN));
                listed = items.iter().map(number).collect::<Option<_>>().ok_or_else(refuse)?;
                Vector { size: listed.len(), indices: None, values: &listed }
            }
            _ => return Err(refuse()),
        };
        if self.width == 0 {
            self.width = size;
        }
        if size != self.width || size == 0 {
            let sizes = if size == self.width { size.to_string() } else { format!("{} and of {size}", self.width) };
            return Err(Error(format!(
                "{column} has vectors of {sizes} values, and all need the same size above 0. Store a sequence as an array \
                 of time steps"
            )));
        }
        if size > limits::VALUES {
            let most = limits::VALUES;
            return Err(Error(format!(
                "{column} has vectors of {size} values, and the limit is {most}. Make them smaller"
            )));
        }
        let is_finite = |entry: f64| entry.abs() <= f32::MAX.into();
        let narrow = |&entry: &f64| if is_finite(entry) { entry as f32 } else { 0.0 };
        self.not_finite += values.iter().filter(|&&entry| !is_finite(entry)).count() as u64;
        let index = |at: usize| indices.map_or(at as u32, |indices| indices[at]);
        if may_be_sparse && size > limits::ALWAYS_DENSE {
            for (at, entry) in values.iter().enumerate().filter(|(_, entry)| **entry != 0.0) {
                self.indices.push(index(at));
                self.values.push(narrow(entry));
            }
        } else if indices.is_some() {
            let start = self.values.len();
            self.values.resize(start + size, 0.0);
            values.iter().enumerate().for_each(|(at, entry)| self.values[start + index(at) as usize] = narrow(entry));
        } else {
            self.values.extend(values.iter().map(narrow));
        }
        Ok(())
    }
}
