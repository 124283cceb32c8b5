//! The methods of `firesteel.bridge.ReadNative`, which documents them.

use std::io::ErrorKind;
use std::sync::Mutex;

use firesteel_cells::wire;
use firesteel_config::data::DataSource;
use firesteel_read::{Chunk, Column, Encoding, Header, Options, Reader, Survey};
use jni::objects::{JByteArray, JString};
use jni::strings::JNIString;
use jni::{Env, jni_str};
use serde::Serialize;

use crate::cells::RECORDS;
use crate::guard::{Failure, json, native};
use crate::handles::Handles;
use crate::unpacker::Unpacker;

static FEEDS: Handles<Mutex<Feed>> = Handles::new();

/// What `nextRecords` gives in the place of a handle.
const HUNGRY: i64 = 0;
const DONE: i64 = -1;

/// A reader of the stored bytes of one file.
struct Feed {
    name: String,
    reader: Reader,
    landing: Vec<i8>,
    is_begun: bool,
    /// Whether the reader has all plain bytes.
    is_ended: bool,
    unpacker: Option<Unpacker>,
    survey: Survey,
}

enum Step<T> {
    Found(T),
    Hungry,
    Ended,
}

impl Feed {
    /// Gives the reader plain bytes until `ask` has an answer.
    fn step<T>(
        &mut self,
        env: &mut Env,
        ask: impl Fn(&mut Reader) -> firesteel_read::Result<Option<T>>,
    ) -> Result<Step<T>, Failure> {
        loop {
            if let Some(found) = ask(&mut self.reader)? {
                return Ok(Step::Found(found));
            } else if self.is_ended || self.reader.is_done() {
                return Ok(Step::Ended);
            }
            match self.unpacker.as_mut().map_or(Ok(None), Unpacker::next) {
                Ok(None) => return Ok(Step::Hungry),
                Ok(Some(plain)) => self.push_plain(&plain),
                Err(error) => {
                    let is_cut = error.kind() == ErrorKind::UnexpectedEof;
                    let class = if is_cut { jni_str!("java/io/EOFException") } else { jni_str!("java/io/IOException") };
                    // The result only says that an exception is now pending.
                    let _ = env.throw_new(class, JNIString::from(error.to_string()));
                    return Err(error.into());
                }
            }
        }
    }

    fn push_plain(&mut self, bytes: &[u8]) {
        self.is_ended = bytes.is_empty();
        if self.is_ended { self.reader.finish() } else { self.reader.push(bytes) }
    }
}

fn with_feed<T>(handle: i64, work: impl FnOnce(&mut Feed) -> Result<T, Failure>) -> Result<T, Failure> {
    work(&mut *FEEDS.get(handle)?.lock().map_err(|_| "a reader was used after it had failed")?)
}

fn new_json<'a>(env: &mut Env<'a>, value: &impl Serialize) -> Result<JString<'a>, Failure> {
    Ok(env.new_string(serde_json::to_string(value)?)?)
}

/// Java's null while more must be pushed, and JSON's if the input ends without an answer.
fn answer<'a>(env: &mut Env<'a>, step: Step<impl Serialize>) -> Result<JString<'a>, Failure> {
    match step {
        Step::Found(found) => new_json(env, &found),
        Step::Ended => new_json(env, &()),
        Step::Hungry => Ok(JString::default()),
    }
}

native!('a, Java_firesteel_bridge_ReadNative_options(
    env, source: JString<'a>, code_page: JString<'a>, names: JByteArray<'a>, layout: JByteArray<'a>
) -> JString<'a> {
    let source: DataSource = json(env, &source)?;
    let code_page = json::<Option<String>>(env, &code_page)?.map(Encoding::Table);
    let loaded = |file: &JByteArray| (!file.is_null()).then(|| env.convert_byte_array(file)).transpose();
    let (names, layout) = (loaded(&names)?, loaded(&layout)?);
    let load = |location: &str| {
        let file = if source.layout.as_deref() == Some(location) { &layout } else { &names };
        file.clone().ok_or(ErrorKind::NotFound.into())
    };
    new_json(env, &Options::with(&source, code_page, load)?)
});

native!('a, Java_firesteel_bridge_ReadNative_pathColumns(env, path: JString<'a>) -> JString<'a> {
    new_json(env, &firesteel_read::path_columns(&path.try_to_string(env)?))
});

native!('a, Java_firesteel_bridge_ReadNative_mergeHeaders(env, name: JString<'a>, headers: JString<'a>) -> JString<'a> {
    new_json(env, &Header::merged(&name.try_to_string(env)?, &json::<Vec<Header>>(env, &headers)?)?)
});

native!('a, Java_firesteel_bridge_ReadNative_mergeSurveys(
    env, name: JString<'a>, one: JString<'a>, other: JString<'a>
) -> JString<'a> {
    let mut survey: Survey = json(env, &one)?;
    survey.merge(&name.try_to_string(env)?, &json(env, &other)?)?;
    new_json(env, &survey)
});

native!('a, Java_firesteel_bridge_ReadNative_openReader(
    env, name: JString<'a>, options: JString<'a>, constants: JString<'a>
) -> i64 {
    let name = name.try_to_string(env)?;
    let reader = Reader::new(&name, Options { constants: json(env, &constants)?, ..json(env, &options)? });
    let (landing, survey) = Default::default();
    Ok(FEEDS.open(Feed { name, reader, landing, is_begun: false, is_ended: false, unpacker: None, survey }.into()))
});

native!('a, Java_firesteel_bridge_ReadNative_push(env, reader: i64, bytes: JByteArray<'a>, length: i32) -> () {
    with_feed(reader, |feed| {
        let mut landing = std::mem::take(&mut feed.landing);
        landing.resize(length.try_into()?, 0);
        bytes.get_region(env, 0, &mut landing)?;
        // SAFETY: `i8` and `u8` have the same layout, and the slice ends before `landing` is moved.
        let bytes = unsafe { std::slice::from_raw_parts(landing.as_ptr().cast::<u8>(), landing.len()) };
        if !std::mem::replace(&mut feed.is_begun, true) && firesteel_read::is_packed(&feed.name, bytes) {
            feed.unpacker = Some(Unpacker::start(feed.name.clone())?);
        }
        match &mut feed.unpacker {
            Some(unpacker) => unpacker.push(bytes),
            None => feed.push_plain(bytes),
        }
        feed.landing = landing;
        Ok(())
    })
});

native!('a, Java_firesteel_bridge_ReadNative_format(env, reader: i64) -> JString<'a> {
    let step = with_feed(reader, |feed| feed.step(env, Reader::format))?;
    answer(env, step)
});

native!('a, Java_firesteel_bridge_ReadNative_header(env, reader: i64) -> JString<'a> {
    let step = with_feed(reader, |feed| {
        let is_plain = feed.unpacker.is_none();
        let of_file = |header: &Header| Header { is_splittable: header.is_splittable && is_plain, ..header.clone() };
        feed.step(env, |reader| Ok(reader.header()?.map(of_file)))
    })?;
    answer(env, step)
});

native!('a, Java_firesteel_bridge_ReadNative_select(env, reader: i64, columns: JString<'a>, from: i64, until: i64) -> () {
    with_feed(reader, |feed| {
        let (from, until) = (u64::try_from(from)?, u64::try_from(until)?);
        feed.reader.select(&json::<Vec<Column>>(env, &columns)?)?;
        if from > 0 {
            feed.reader.seek(from - 1);
            feed.is_ended = false;
        }
        feed.reader.keep(from..until);
        Ok(())
    })
});

native!('a, Java_firesteel_bridge_ReadNative_nextRecords(env, reader: i64) -> i64 {
    Ok(match with_feed(reader, |feed| feed.step(env, Reader::chunk))? {
        Step::Found(chunk) => RECORDS.open(Chunk::parse(chunk)?),
        Step::Hungry => HUNGRY,
        Step::Ended => DONE,
    })
});

native!('a, Java_firesteel_bridge_ReadNative_survey(env, reader: i64) -> JString<'a> {
    with_feed(reader, |feed| loop {
        match feed.step(env, Reader::chunk)? {
            Step::Found(chunk) => chunk.survey(&mut feed.survey)?,
            Step::Hungry => return Ok(JString::default()),
            Step::Ended => return new_json(env, &feed.survey),
        }
    })
});

native!('a, Java_firesteel_bridge_ReadNative_closeReader(_, reader: i64) -> () {
    FEEDS.close(reader);
    Ok(())
});

native!('a, Java_firesteel_bridge_ReadNative_count(_, records: i64) -> i32 {
    Ok(RECORDS.get(records)?.len().try_into()?)
});

native!('a, Java_firesteel_bridge_ReadNative_lines(env, records: i64) -> JByteArray<'a> {
    let records = RECORDS.get(records)?;
    let lines: Vec<_> = (0..records.len()).map(|row| records.line(row).unwrap_or_default()).collect();
    Ok(env.byte_array_from_slice(&wire::Writer::default().texts(&lines).0)?)
});
