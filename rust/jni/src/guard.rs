//! The one door between Rust and the JVM: errors and panics leave as exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};

use firesteel_train::Error;
use jni::objects::{JByteBuffer, JString};
use jni::strings::JNIString;
use jni::{Env, EnvUnowned, jni_str};
use serde::de::DeserializeOwned;

/// Any error. A [`firesteel_train::Error`] says by its variant whether another attempt can help; no other can.
pub(crate) type Failure = Box<dyn std::error::Error>;

/// Declares an exported method whose body runs behind the guard, with `env` in scope.
macro_rules! native {
    ($a:lifetime, $name:ident($env:pat_param $(, $argument:ident: $type:ty)*) -> $result:ty $body:block) => {
        #[unsafe(no_mangle)]
        extern "system" fn $name<$a>(env: jni::EnvUnowned<$a>, _: jni::objects::JObject<$a> $(, $argument: $type)*) -> $result {
            $crate::guard::guard(env, |$env| $body)
        }
    };
}
pub(crate) use native;

pub(crate) fn guard<'a, T: Default>(
    mut env: EnvUnowned<'a>,
    body: impl FnOnce(&mut Env<'a>) -> Result<T, Failure>,
) -> T {
    let mut value = None;
    let _ = env.with_env(|env| {
        crate::logger::enter();
        match catch_unwind(AssertUnwindSafe(|| body(env))) {
            Ok(Ok(result)) => value = Some(result),
            Ok(Err(failure)) => throw(env, &failure),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
                let text = text.unwrap_or("no message");
                throw(env, &format!("Firesteel's native code panicked, which is a bug to report: {text}").into());
            }
        }
        Ok::<(), jni::errors::Error>(())
    });
    value.unwrap_or_default()
}

fn throw(env: &mut Env, failure: &Failure) {
    // An exception from a call back into the JVM is the cause, and is already on its way.
    if env.exception_check() {
        return;
    }
    let class = match failure.downcast_ref::<Error>() {
        Some(Error::Peer(_) | Error::Storage(_)) => jni_str!("firesteel/bridge/TransientException"),
        Some(Error::Cancelled) => jni_str!("java/util/concurrent/CancellationException"),
        _ => jni_str!("firesteel/FiresteelException"),
    };
    // The result only says that an exception is now pending.
    let _ = env.throw_new(class, JNIString::from(failure.to_string()));
}

pub(crate) fn json<T: DeserializeOwned>(env: &Env, text: &JString) -> Result<T, Failure> {
    Ok(serde_json::from_str(&text.try_to_string(env)?)?)
}

/// The first `length` bytes of a direct buffer, which the JVM must leave alone until the native call returns.
pub(crate) fn bytes<'b>(env: &Env, buffer: &'b JByteBuffer, length: i32) -> Result<&'b [u8], Failure> {
    let capacity = env.get_direct_buffer_capacity(buffer)?;
    let length = usize::try_from(length).ok().filter(|&n| n <= capacity).ok_or("a length is outside its buffer")?;
    let start = env.get_direct_buffer_address(buffer)?;
    // SAFETY: `start` is not null and has `capacity >= length` bytes behind it. The reference `buffer` keeps that
    // memory alive for 'b, and its one owner in the JVM is the thread that is making this call.
    Ok(unsafe { std::slice::from_raw_parts(start, length) })
}
