//! Copies of the JVM's arrays of numbers, and new ones.

use jni::Env;
use jni::objects::{JDoubleArray, JFloatArray, JIntArray};

use crate::guard::Failure;

pub(crate) fn ints(env: &Env, array: &JIntArray) -> Result<Vec<i32>, Failure> {
    let mut values = vec![0; array.len(env)?];
    array.get_region(env, 0, &mut values)?;
    Ok(values)
}

/// Of rows, columns or classes.
pub(crate) fn places(env: &Env, array: &JIntArray) -> Result<Vec<usize>, Failure> {
    Ok(ints(env, array)?.into_iter().map(usize::try_from).collect::<Result<_, _>>()?)
}

pub(crate) fn floats(env: &Env, array: &JFloatArray) -> Result<Vec<f32>, Failure> {
    let mut values = vec![0.0; array.len(env)?];
    array.get_region(env, 0, &mut values)?;
    Ok(values)
}

pub(crate) fn doubles(env: &Env, array: &JDoubleArray) -> Result<Vec<f64>, Failure> {
    let mut values = vec![0.0; array.len(env)?];
    array.get_region(env, 0, &mut values)?;
    Ok(values)
}

pub(crate) fn new_doubles<'a>(env: &mut Env<'a>, values: &[f64]) -> Result<JDoubleArray<'a>, Failure> {
    let array = JDoubleArray::new(env, values.len())?;
    array.set_region(env, 0, values)?;
    Ok(array)
}
