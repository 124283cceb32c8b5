//! Settings that are valid, but that training with this config does not use or that do more than they seem to.

use crate::Config;
use crate::data::Split;
use crate::encoder::{BINS, Encoding, Preset, THRESHOLDS};
use crate::model::{ModelParams, sizes};
use crate::network::Network;
use crate::registry::Family;
use crate::text::Text;
use crate::training::{Loss, Metric, Optimizer, Precision, Schedule, Scheduler, Task};

impl Config {
    /// A sentence for each cause. A key that merely has its default value is not named, since saved configs have all.
    pub fn notices(&self) -> Vec<String> {
        let mut notices = Vec::new();
        let mut name = |section: &str, keys: &[(&str, bool)], reason: &str| {
            let keys: Vec<_> = keys.iter().filter(|key| key.1).map(|(key, _)| format!("{section}.{key}")).collect();
            if !keys.is_empty() {
                let verb = if keys.len() == 1 { "has" } else { "have" };
                notices.push(format!("{} {verb} no effect, because {reason}.", keys.join(" and ")));
            }
        };

        let Scheduler { enabled, kind, patience, factor, min_lr, warmup } = self.training.scheduler;
        let plateau = [("patience", patience.is_some()), ("factor", factor.is_some())];
        let cycle = [("warmup", warmup.is_some())];
        match self.training.schedule() {
            Schedule::OneCycle { .. } => name("training.scheduler", &plateau, "the schedule is one_cycle"),
            Schedule::Plateau { .. } => name("training.scheduler", &cycle, "the schedule is plateau"),
            Schedule::Constant => {
                let all = [&[("type", kind.is_some()), ("min_lr", min_lr.is_some())], &plateau[..], &cycle].concat();
                name("training.scheduler", &all, "training.scheduler.enabled is false");
            }
        }

        let model = self.training.model_type.as_str();
        let usual = sizes(&Default::default(), &self.training, 0, Default::default());
        let family = self.training.model().declaration().family;
        for (block, given) in self.model_params.iter().filter(|(block, _)| *block == model || *block == "default") {
            let ModelParams { num_heads, dim_feedforward, bidirectional, members, .. } = *given;
            let (is_transformer, is_recurrent) = (family == Family::Attention, family == Family::Recurrent);
            let keys = [
                ("num_heads", !is_transformer && num_heads.is_some_and(|heads| heads != usual.num_heads)),
                ("dim_feedforward", !is_transformer && dim_feedforward.is_some_and(|dim| dim != usual.dim_feedforward)),
                ("bidirectional", !is_recurrent && bidirectional == Some(true)),
                ("members", family != Family::FeedForward && members.is_some_and(|members| members > 1)),
            ];
            name(&format!("model_params.{block}"), &keys, &format!("the model is {model}"));
        }

        let (encoder, usual) = (&self.encoder, Encoding::default());
        let shared = [
            ("bins", encoder.bins.is_some_and(|most| most != BINS && most > 0)),
            ("thresholds", encoder.thresholds.is_some_and(|most| most != THRESHOLDS && most > 0)),
            ("max_categories", encoder.max_categories != usual.max_categories),
            ("frequent_values", encoder.frequent_values != usual.frequent_values),
            ("special_values", encoder.special_values.is_some_and(|most| most > 0)),
        ];
        if encoder.preset == Preset::Notebook {
            name("encoder", &shared, "encoder.preset is notebook");
        }
        if self.data_source.text_columns.is_empty() {
            let usual = Text::default().word_dropout_under(Optimizer::Adamw);
            let dropout = [("word_dropout", self.text.word_dropout.is_some_and(|rate| rate != usual))];
            name("text", &dropout, "data_source.text_columns is not set");
        }
        let source = &self.data_source;
        if source.val_path.is_some() && source.test_path.is_some() && !source.hosts.enabled {
            name("data_source", &[("split", source.split != Split::Random)], "val_path and test_path are both set");
        }
        if source.split != Split::Time && !source.hosts.enabled {
            name("data_source", &[("time_format", source.time_format.is_some())], "data_source.split is not time");
        }
        if self.training.task == Task::Regression {
            let keys = [
                ("min_class_size", source.min_class_size > 1),
                ("class_weight_exponent", source.class_weight_exponent.is_some()),
                ("missing_label", source.missing_label.is_some()),
                ("benign_label", source.benign_label.is_some()),
            ];
            name("data_source", &keys, "regression has no classes");
            name(
                "training",
                &[("best_metric", self.training.best_metric == Metric::MacroF1)],
                "regression goes by the loss",
            );
        }
        if self.training.task == Task::Anomaly {
            let keys = [
                ("min_class_size", source.min_class_size > 1),
                ("class_weight_exponent", source.class_weight_exponent.is_some()),
            ];
            name("data_source", &keys, "only benign rows train");
        }
        if self.training.loss != Some(Loss::Huber) {
            name("training", &[("huber_delta", self.training.huber_delta.is_some())], "training.loss is not huber");
        }
        if self.training.num_processes == Some(1) {
            let Network { precision, local_steps, .. } = self.network;
            let keys = [("precision", precision == Precision::Bf16), ("local_steps", local_steps > Some(1))];
            name("network", &keys, "there is one rank");
        }
        for (profile, keys) in &self.profiles {
            name(profile, &[("python_env", keys.python_env.is_some())], "no Python runs");
        }

        let others = enabled.is_some() || kind.is_some() || patience.is_some() || factor.is_some() || warmup.is_some();
        if min_lr.is_some() && !others {
            notices.push(
                "training.scheduler.min_lr alone selects the plateau schedule. To keep one_cycle with a lowest rate, set \
                 training.scheduler.type to one_cycle."
                    .into(),
            );
        }
        notices
    }
}
