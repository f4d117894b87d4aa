//! One measured stretch, as `drive` in `measure.py` expects it.

use std::cell::Cell;
use std::io::{Read, stdin};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use serde_json::json;

/// A round ends at whichever of these comes first.
#[derive(Args, Clone, Copy)]
pub(crate) struct Bounds {
    #[arg(long, default_value_t = 2.0)]
    seconds: f64,
    #[arg(long, default_value_t = 2_000_000)]
    pub count: usize,
}

pub(crate) struct Round {
    began: Instant,
    length: Duration,
    most: usize,
    operations: Cell<usize>,
}

impl Round {
    /// Says that the set-up is done, and waits until the CPU clocks have been read.
    pub(crate) fn begin(bounds: Bounds) -> Result<Self> {
        let length = Duration::try_from_secs_f64(bounds.seconds)?;
        println!("ready");
        stdin().read_line(&mut String::new())?;
        Ok(Self { began: Instant::now(), length, most: bounds.count, operations: 0.into() })
    }

    /// The number of the next operation, if there is to be one. It must then be done.
    pub(crate) fn next(&self) -> Option<usize> {
        let next = self.operations.get();
        (next < self.most && self.began.elapsed() < self.length).then(|| {
            self.operations.set(next + 1);
            next
        })
    }

    /// Reports, and lives on until the CPU clocks have been read again.
    pub(crate) fn end(self) -> Result<()> {
        let seconds = self.began.elapsed().as_secs_f64();
        println!("{}", json!({ "operations": self.operations.get(), "seconds": seconds }));
        stdin().read_to_end(&mut Vec::new())?;
        Ok(())
    }
}
