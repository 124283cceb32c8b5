//! `incidents`: the rows are scored as for `predict`, and what is written is the incidents among their alarms.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use firesteel_cells::hosts::Columns;
use firesteel_cells::names::{self, Index};
use firesteel_read::Header;
use firesteel_score::incidents::{AllowList, Grouper, Incident, Sighting};
use firesteel_score::{Model, Scored, Tally};

use crate::output::{Output, unwritable};
use crate::sorter::{Entries, Sorter, lost};
use crate::{Request, Result, Run, Take, paths};

/// Incidents that go on are told of when a live input pauses for this long, or else at the second interval.
const PAUSE: Duration = Duration::from_secs(1);
pub const INTERVAL: Duration = Duration::from_secs(30);

/// The bytes of a sighting's time.
const TIME: usize = size_of::<i64>();

pub struct Grouping {
    allowed: AllowList,
    /// Those that the user or the model names.
    columns: Columns,
}

impl Grouping {
    pub fn new(request: &Request, model: &Model) -> Result<Self> {
        if !model.has_alarms() {
            return Err(
                "incidents are made of alarms, and the model has no benign class: train with data_source.benign_label"
                    .into(),
            );
        }
        let allowed = match request.allow.map(|list| (list, paths::absolute(list))) {
            Some((_, file)) if file.is_file() => {
                String::from_utf8_lossy(&std::fs::read(&file).map_err(|why| paths::unreadable(file.display(), why))?)
                    .into()
            }
            list => list.map_or(String::new(), |list| list.0.into()),
        };
        let of_model = model.source().hosts.as_ref().map(|hosts| hosts.columns.clone());
        let columns = of_model.unwrap_or_else(|| firesteel_score::named_columns(&request.data_source.hosts));
        Ok(Self { allowed: AllowList::parse(&allowed)?, columns })
    }

    pub fn places(&self, header: &Header) -> Result<Columns<usize>> {
        let (names, owner) = (header.names(), "the input");
        let index = Index::new(&names::distinct(&names), owner);
        let completed = self.columns.completed(&names, owner).and_then(|all| all.required(owner, "incidents"));
        // Of a model's columns, a sensor may have left some out.
        let as_named = |why| self.columns.places(&index).ok().filter(Columns::is_enough).ok_or(why);
        Ok(completed.and_then(|all| all.places(&index)).or_else(as_named)?)
    }

    /// Takes sightings in the order in which they come, and gives the lines of the incidents that have ended.
    pub fn add(&self, run: &Run, grouper: &mut Grouper, sightings: &[u8]) -> Result<Vec<u8>> {
        let mut ended = Vec::new();
        for (time, rest) in Sighting::each(sightings).map(|bytes| bytes.split_at(TIME)) {
            grouper.add(Sighting::read(time, rest)?, &run.model, &self.allowed, &mut ended);
        }
        Ok(lines(&ended))
    }

    /// For an input that is all there: its sightings are sorted by time, and the worst incident comes first.
    pub fn of_whole(&self, run: &Run, score: impl FnOnce(Take) -> Result<()>) -> Result<()> {
        let (output, folder) = (Output::create(&run.target)?, run.target.scratch_folder());
        let failure = |error| unwritable(format!("the sorted rows in {}", folder.display()), error);
        let (mut sorter, mut all, mut numbers) = (Sorter::new(folder.clone()), Tally::default(), 0u64..);
        score(&mut |Scored { bytes, tally }| {
            let mut entries = Entries::default();
            for (sighting, number) in Sighting::each(&bytes).zip(&mut numbers) {
                let parts = [&sighting[..TIME], &number.to_be_bytes(), &sighting[TIME..]];
                entries.push(|out| parts.iter().for_each(|part| out.extend_from_slice(part)));
            }
            all.add(tally);
            sorter.add(&entries).map_err(failure)
        })?;
        all.check(run.max_malformed_share)?;
        let (mut sorted, mut grouper, mut found) = (sorter.sorted().map_err(failure)?, Grouper::default(), Vec::new());
        while sorted.first().is_some() {
            let mut some = 0..1024;
            for entry in sorted.take_while(|_| some.next().is_some()).map_err(lost)? {
                grouper.add(Sighting::read(&entry, &entry[2 * TIME..])?, &run.model, &self.allowed, &mut found);
            }
        }
        grouper.finish(&mut found);
        Incident::worst_first(&mut found);
        let account = format!("{}: {}", names::count(all.rows, "row"), grouper.account());
        output.write(&if run.target.is_page {
            firesteel_report::incidents(&found, &account).into()
        } else {
            lines(&found)
        })?;
        run.report(&all);
        run.target.say(grouper.account());
        output.finish()?;
        run.target.file.iter().for_each(|_| run.target.say(format!("incidents: {}", run.target)));
        Ok(())
    }

    /// From one pipe to another.
    pub fn of_pipe(&self, run: &Run, score: impl FnOnce(Take) -> Result<()>) -> Result<()> {
        let (shared, mut all) = (Mutex::new((Grouper::default(), Instant::now())), Tally::default());
        let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        std::thread::scope(|scope| {
            let (_running, ended) = channel::<()>();
            scope.spawn(move || {
                let mut told = Instant::now();
                while ended.recv_timeout(PAUSE / 4) == Err(RecvTimeoutError::Timeout) {
                    let (grouper, fed) = &mut *lock();
                    if fed.elapsed() > PAUSE || told.elapsed() > INTERVAL {
                        // The other thread meets the same failure, and reports it.
                        (_, told) = (run.target.write(None, &lines(&grouper.news(false))), Instant::now());
                    }
                }
            });
            score(&mut |Scored { bytes, tally }| {
                let (grouper, fed) = &mut *lock();
                all.add(tally);
                *fed = Instant::now();
                run.target.write(None, &self.add(run, grouper, &bytes)?)
            })
        })?;
        let (grouper, mut last) = (&mut lock().0, Vec::new());
        grouper.finish(&mut last);
        Incident::worst_first(&mut last);
        run.target.write(None, &lines(&last))?;
        all.check(run.max_malformed_share)?;
        run.report(&all);
        run.target.say(grouper.account());
        Ok(())
    }
}

pub fn lines(incidents: &[Incident]) -> Vec<u8> {
    let mut out = Vec::new();
    incidents.iter().for_each(|incident| incident.write(&mut out));
    out
}
