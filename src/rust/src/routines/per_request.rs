//! The routines that curl's callbacks call, many times for each request.

use super::bare::routines;
use crate::r::{self, Value};
use crate::store::s3;
use cachers_core::clock::to_seconds;
use cachers_core::stopwatch::work_time;
use extendr_api::metadata::Func;

pub fn all() -> Vec<Func> {
    routines! {
        /// By a clock that never jumps. `Sys.time()` would take a tenth of a hit.
        fn seconds_since(start) {
            r::double(to_seconds(work_time()) - start.as_number().unwrap_or_default())
        }

        fn request_body(index, start, len) {
            let count = |number: Value| number.as_number().unwrap_or_default() as usize;
            s3::body_part(count(index), count(start), count(len))
        }
    }
}
