//! The methods of `firesteel.bridge.FitNative`, which documents them.

use firesteel_cuts::{Labels, special_values, thresholds};
use firesteel_train::step::Pool;
use jni::Env;
use jni::objects::{JDoubleArray, JIntArray, JObjectArray};

use crate::arrays::{ints, new_doubles};
use crate::guard::{Failure, native};

type Columns<'a> = JObjectArray<'a, JIntArray<'a>>;

fn search<T>(
    env: &mut Env,
    (columns, labels): (&Columns, &JIntArray),
    [classes, most]: [i32; 2],
    find: fn(Vec<Vec<f32>>, &Labels, usize, &Pool) -> T,
) -> Result<T, Failure> {
    let of_rows: Vec<_> = ints(env, labels)?.into_iter().map(i32::cast_unsigned).collect();
    let labels = Labels::new(&of_rows, classes.try_into()?).ok_or("the sample has too many rows or classes")?;
    let mut all = Vec::new();
    for column in 0..columns.len(env)? {
        let cells = columns.get_element(env, column)?;
        all.push(ints(env, &cells)?.into_iter().map(|cell| f32::from_bits(cell.cast_unsigned())).collect());
        env.delete_local_ref(cells);
    }
    Ok(find(all, &labels, most.try_into()?, &Pool::new(std::thread::available_parallelism()?.get())))
}

native!('a, Java_firesteel_bridge_FitNative_thresholds(
    env, columns: Columns<'a>, labels: JIntArray<'a>, classes: i32, most: i32
) -> JDoubleArray<'a> {
    let found = search(env, (&columns, &labels), [classes, most], thresholds)?;
    new_doubles(env, &Vec::from_iter(found.iter().flat_map(|it| [it.column as f64, it.below.into(), it.above.into()])))
});

native!('a, Java_firesteel_bridge_FitNative_specialValues(
    env, columns: Columns<'a>, labels: JIntArray<'a>, classes: i32, most: i32
) -> JDoubleArray<'a> {
    let found = search(env, (&columns, &labels), [classes, most], special_values)?;
    new_doubles(env, &Vec::from_iter(found.iter().flat_map(|&(column, value)| [column as f64, value.into()])))
});

native!('a, Java_firesteel_bridge_FitNative_counted(env, cells: JIntArray<'a>) -> JIntArray<'a> {
    let mut sorted = ints(env, &cells)?;
    sorted.sort_unstable();
    let (mut all, rows): (Vec<_>, Vec<_>) = sorted.chunk_by(i32::eq).map(|run| (run[0], run.len() as i32)).unzip();
    all.extend(rows);
    let array = JIntArray::new(env, all.len())?;
    array.set_region(env, 0, &all)?;
    Ok(array)
});
