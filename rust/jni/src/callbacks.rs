//! Calls back into the JVM, on the thread that called in: `firesteel.bridge.Host` and `firesteel.bridge.Sink`.

use std::cell::RefCell;

use firesteel_runtime::rank::Host;
use firesteel_train::feed::{Rows, Split};
use firesteel_train::fit::{Event, Journal};
use firesteel_train::{Error, Result};
use jni::objects::{JByteArray, JByteBuffer, JObject, JString, JValue};
use jni::{Env, jni_sig, jni_str};

use crate::guard::{Failure, bytes, json};

pub(crate) struct Callbacks<'e, 'a> {
    env: RefCell<&'e mut Env<'a>>,
    object: &'e JObject<'a>,
}

impl<'e, 'a> Callbacks<'e, 'a> {
    pub fn new(env: &'e mut Env<'a>, object: &'e JObject<'a>) -> Self {
        Self { env: RefCell::new(env), object }
    }

    /// A frame of its own keeps a run of days from piling up references. If the JVM throws, that exception stays
    /// pending while the error unwinds the rank, and is the one that the caller gets.
    fn call<T>(&self, body: impl FnOnce(&mut Env) -> std::result::Result<T, Failure>) -> Result<T> {
        self.env.borrow_mut().with_local_frame(8, body).map_err(|failure| match failure.downcast::<Error>() {
            Ok(error) => *error,
            Err(other) => Error::Storage(other.to_string()),
        })
    }

    pub fn file(&self, name: &str, contents: &[u8]) -> Result<()> {
        self.call(|env| {
            let (name, contents) = (env.new_string(name)?, env.byte_array_from_slice(contents)?);
            let arguments = [JValue::Object(&name), JValue::Object(&contents)];
            env.call_method(self.object, jni_str!("file"), jni_sig!("(Ljava/lang/String;[B)V"), &arguments)?;
            Ok(())
        })
    }
}

impl Host for Callbacks<'_, '_> {
    fn block(&self, split: Split, index: usize, decode: &dyn Fn(&[u8]) -> Result<Rows>) -> Result<Rows> {
        self.call(|env| {
            let arguments = [JValue::Int(split as i32), JValue::Int(index.try_into()?)];
            let buffer =
                env.call_method(self.object, jni_str!("block"), jni_sig!("(II)Ljava/nio/ByteBuffer;"), &arguments)?;
            let buffer = env.cast_local::<JByteBuffer>(buffer.l()?)?;
            let length = env.get_direct_buffer_capacity(&buffer)?.try_into()?;
            Ok(decode(bytes(env, &buffer, length)?)?)
        })
    }

    fn rehearsal(&self) -> Result<Vec<u8>> {
        self.call(|env| {
            let file = env.call_method(self.object, jni_str!("rehearsal"), jni_sig!("()[B"), &[])?;
            let file = env.cast_local::<JByteArray>(file.l()?)?;
            Ok(env.convert_byte_array(&file)?)
        })
    }
}

impl Journal for Callbacks<'_, '_> {
    fn checkpoints(&self) -> Result<Vec<String>> {
        self.call(|env| {
            let names = env.call_method(self.object, jni_str!("checkpoints"), jni_sig!("()Ljava/lang/String;"), &[])?;
            let names = env.cast_local::<JString>(names.l()?)?;
            json(env, &names)
        })
    }

    fn load(&self, name: &str) -> Result<Vec<u8>> {
        self.call(|env| {
            let name = env.new_string(name)?;
            let arguments = [JValue::Object(&name)];
            let file =
                env.call_method(self.object, jni_str!("load"), jni_sig!("(Ljava/lang/String;)[B"), &arguments)?;
            let file = env.cast_local::<JByteArray>(file.l()?)?;
            Ok(env.convert_byte_array(&file)?)
        })
    }

    fn save(&self, epochs: usize, steps: u64, file: &[u8]) -> Result<()> {
        self.call(|env| {
            let file = env.byte_array_from_slice(file)?;
            let arguments = [JValue::Int(epochs.try_into()?), JValue::Long(steps.try_into()?), JValue::Object(&file)];
            env.call_method(self.object, jni_str!("save"), jni_sig!("(IJ[B)V"), &arguments)?;
            Ok(())
        })
    }

    fn tell(&self, event: &Event) -> Result<()> {
        self.call(|env| {
            let event = env.new_string(serde_json::to_string(event)?)?;
            env.call_method(
                self.object,
                jni_str!("tell"),
                jni_sig!("(Ljava/lang/String;)V"),
                &[JValue::Object(&event)],
            )?;
            Ok(())
        })
    }
}
