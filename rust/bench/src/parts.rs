//! The list of what can be measured.

use crate::plan::{Plan, choose};
use crate::table::Table;
use crate::{Result, engine_parts, job_part, network_parts, score_part, spark_parts};

/// What a part needs besides this program.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Nothing,
    /// Unless `--no-peer` is given.
    PyTorch,
    /// Also PyTorch's environment, which writes the rows.
    Spark,
    SparkAndTrees,
}

#[derive(Clone, Copy)]
pub struct Part {
    pub name: &'static str,
    pub measure: fn(&Plan) -> Result<Vec<Table>>,
    needs: Needs,
}

const PARTS: [Part; 11] = [
    Part { name: "job", measure: job_part::job, needs: Needs::SparkAndTrees },
    Part { name: "score", measure: score_part::score, needs: Needs::SparkAndTrees },
    Part { name: "step", measure: engine_parts::step, needs: Needs::PyTorch },
    Part { name: "sequence", measure: engine_parts::sequence, needs: Needs::PyTorch },
    Part { name: "inference", measure: engine_parts::inference, needs: Needs::PyTorch },
    Part { name: "bf16", measure: engine_parts::bf16, needs: Needs::Nothing },
    Part { name: "cores", measure: network_parts::cores, needs: Needs::Nothing },
    Part { name: "link", measure: network_parts::link, needs: Needs::Nothing },
    Part { name: "spark", measure: spark_parts::spark, needs: Needs::Spark },
    Part { name: "startup", measure: spark_parts::startup, needs: Needs::Spark },
    Part { name: "scale", measure: spark_parts::scale, needs: Needs::Spark },
];

/// Those that the plan names, or else those that start no Spark.
pub fn chosen(plan: &Plan) -> Result<Vec<Part>> {
    if plan.parts.is_empty() {
        return Ok(PARTS.into_iter().filter(|part| matches!(part.needs, Needs::Nothing | Needs::PyTorch)).collect());
    } else if plan.parts.iter().any(|name| name == "all") {
        return Ok(PARTS.to_vec());
    }
    plan.parts.iter().map(|name| choose("part", name, &PARTS, |part| part.name)).collect()
}

/// The Python environments of scripts/requirements that these parts use.
pub fn environments(plan: &Plan, parts: &[Part]) -> Vec<&'static str> {
    let environment = |part: &Part| match part.needs {
        Needs::Nothing => None,
        Needs::PyTorch => plan.peer.then_some("peer"),
        Needs::Spark => Some("peer"),
        Needs::SparkAndTrees => plan.peer.then_some("trees"),
    };
    parts.iter().filter_map(environment).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(line: &str) -> Result<Vec<&'static str>> {
        let plan = Plan::parse(line.split_whitespace().map(String::from))?;
        Ok(chosen(&plan)?.iter().map(|part| part.name).collect())
    }

    #[test]
    fn spark_runs_only_when_asked_for() {
        assert!(!names("--json").unwrap().contains(&"spark") && names("all").unwrap().contains(&"spark"));
        assert_eq!(names("job --models gru,rnn step").unwrap(), ["job", "step"]);
    }

    #[test]
    fn a_wrong_argument_is_named() {
        for (line, named) in
            [("steps", "steps"), ("--repeats 0", "1 to 100"), ("--seconds nan", "nan"), ("--models", "value")]
        {
            assert!(names(line).unwrap_err().to_string().contains(named), "{line}");
        }
    }
}
